"""The simulator, acting as Open5GS, must answer as the recorded v2.8.0 did, and give the SMF the same."""

import json
from contextlib import contextmanager

import httpx
import pytest

from nefgate.demo.sandbox.core import pcf
from nefgate.demo.sandbox.core.service import SandboxCore
from nefgate.demo.sandbox.core.world import Subscriber
from tests.harness import serve_app, shared

RATES = {
    "maxbrDl": ["marBwDl"],
    "maxbrUl": ["marBwUl"],
    "gbrDl": ["mirBwDl", "marBwDl"],
    "gbrUl": ["mirBwUl", "marBwUl"],
}


def exchanges(first, last):
    for path in sorted(shared("open5gs").glob("*.json")):
        if first <= int(path.name[:2]) <= last and ".main." not in path.name:
            for exchange in json.loads(path.read_text())["exchanges"]:
                yield exchange | {"scenario": path.stem}


def is_new_pdu_session(exchange):
    return exchange["to"] == "pcf" and exchange["path"].endswith("/sm-policies") and exchange["status"] == 201


def as_the_smf_gets(rule):
    """The PCF turns an uplink filter round, and names its direction beside it."""
    if rule.startswith("permit out"):
        return "DOWNLINK", rule.split()
    head, ends = rule.removeprefix("permit in").split(" from ")
    source, target = ends.split(" to ")
    return "UPLINK", f"permit out {head} from {target} to {source}".split()


class Replay:
    """Sends the simulator what the gateway sent to the real BSF and PCF, and plays the recorded events."""

    def __init__(self, world, served, client):
        self.world, self.served, self.client = world, served, client
        self.policies, self.smf, self.callbacks, self.compared = {}, {}, [], 0
        self.requests, self.unknown_to_pcf = {}, set()
        world.post = self.take_callback

    async def take_callback(self, url, document):
        self.callbacks.append((httpx.URL(url).path, document))
        return 204

    def play(self, exchange):
        sender, receiver, path = exchange["from"], exchange["to"], exchange["path"]
        if sender == "nefgate" and receiver in ("bsf", "pcf") and exchange["status"]:
            self.compare_answer(exchange)
        elif (sender, receiver) == ("pcf", "smf"):
            self.compare_rules(exchange)
        elif (sender, receiver) == ("pcf", "nefgate"):
            assert (path, exchange["request_body"]) in self.callbacks
        elif (sender, receiver, exchange["method"]) == ("pcf", "nrf", "PUT") and self.policies:
            self.restart(exchange)
        elif is_new_pdu_session(exchange):
            ue = self.world.find(exchange["request_body"]["supi"])
            self.policies[httpx.URL(exchange["response_headers"]["location"]).path] = ue
            self.smf[exchange["request_body"]["notificationUri"].rpartition("/")[2]] = ue
            self.served.call(self.world.change(ue, connected=True))
            self.unknown_to_pcf.discard(ue.ipv4)
        elif (sender, receiver) == ("smf", "pcf") and path.endswith("/delete"):
            ue = self.policies[path.removesuffix("/delete")]
            self.served.call(self.world.change(ue, connected=False))
            self.served.call(pcf.terminate(self.world, ue))

    def restart(self, exchange):
        if "pcf-restarted" in exchange["scenario"]:
            self.served.call(pcf.restart(self.world))
            self.unknown_to_pcf = {ue.ipv4 for ue in self.policies.values()}

    def compare_answer(self, exchange):
        address = (exchange["request_body"] or {}).get("ascReqData", {}).get("ueIpv4")
        if address and address in self.unknown_to_pcf:
            return  # the real PCF loses its PDU sessions too; the simulated UEs are back at once
        reply = self.client.request(exchange["method"], exchange["path"], json=exchange["request_body"])
        location = exchange["response_headers"].get("location", "")
        assert (reply.status_code, reply.headers.get("location", "").rpartition("/")[2]) == (
            exchange["status"],
            location.rpartition("/")[2],
        )
        if exchange["to"] == "bsf" and reply.is_success:
            assert reply.json().keys() == exchange["response_body"].keys()
        if exchange["to"] == "pcf" and reply.is_success:
            key = location.rpartition("/")[2] or exchange["path"].split("/")[4]
            self.requests[key] = exchange["request_body"]
        self.compared += 1

    def compare_rules(self, exchange):
        rules = self.world.pcf.rules[self.smf[exchange["path"].split("/")[-2]].supi]
        decision = exchange["request_body"]["smPolicyDecision"]
        for name, recorded in decision["pccRules"].items():
            ours = rules.get(name.rpartition("-")[2])
            if recorded is None:
                assert ours is None
                continue
            quality = decision["qosDecs"][name]
            assert ours["5qi"] == quality["5qi"]
            request = self.requests[name.rpartition("-")[2].removeprefix("a")]
            component = request["ascReqData"]["medComponents"]["1"]
            for rate, members in RATES.items():
                if any(map(component.get, members)):  # otherwise it comes from the subscriber's own rule
                    assert f"{ours[rate]} bps" == quality[rate]
            given = [as_the_smf_gets(rule) for rule in ours["flows"]]
            sent = [
                (flow["flowDirection"], flow["flowDescription"].split())
                for flow in recorded.get("flowInfos", ())
            ]
            assert all(flow in given for flow in sent)
            if exchange["scenario"].startswith("16"):  # the added flow never reached the SMF
                assert len(given) == 2
            self.compared += 1


@contextmanager
def replaying(recorded, pool):
    sessions = [exchange["request_body"] for exchange in recorded if is_new_pdu_session(exchange)]
    subscribers = {
        each["supi"]: Subscriber(
            each["supi"],
            each["supi"][5:],
            ipv4=each.get("ipv4Address"),
            ipv6_prefix=each.get("ipv6AddressPrefix"),
            dnn=each["dnn"],
            snssai=each["sliceInfo"],
        )
        for each in sessions
    }
    core = SandboxCore(list(subscribers.values()), acts_as="open5gs")
    habits = core.world.pcf
    habits.pool, habits.references = pool, {f"qos-{n}": n for n in (1, 2, 3, 4)}
    habits.provisioned = {supi: {1, 2, 3} for supi in subscribers if not supi.endswith("30")}
    habits.restart()
    with (
        serve_app(core.app) as served,
        httpx.Client(base_url=served.url, http1=False, http2=True, trust_env=False) as client,
    ):
        served.call(core.start(served.url))
        yield Replay(core.world, served, client)
        served.call(core.stop())


@pytest.mark.parametrize(
    ("first", "last", "pool", "at_least"),
    [(0, 34, 4096, 100), (39, 44, 4096, 15), (79, 81, 64, 100)],
    ids=["rules, rates, refusals and termination", "a restart", "ids that wrap"],
)
def test_the_simulator_does_what_open5gs_did(first, last, pool, at_least):
    recorded = sorted(exchanges(first, last), key=lambda exchange: exchange["t"])
    with replaying(recorded, pool) as replay:
        for exchange in recorded:
            try:
                replay.play(exchange)
            except Exception as error:
                error.add_note(f"{exchange['scenario']}: {exchange['method']} {exchange['path']}")
                raise
    assert replay.compared >= at_least
