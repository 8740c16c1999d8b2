"""A real gateway in front of the simulated core, with every message between them checked."""

import asyncio
import copy
import json
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import httpx
from starlette.requests import Request
from starlette.responses import Response

from nefgate.demo.sandbox.core.service import SandboxCore
from nefgate.demo.sandbox.core.world import Subscriber
from tests.backend.conformance import NOTIFICATIONS, named_errors, reply_errors, request_errors
from tests.harness import ROOT, Answer, Gateway, Upstream, eventually, serve_app
from tests.harness.gateway import POLICY
from tests.harness.servers import Seen

TI = "/3gpp-traffic-influence/v1/video-co/subscriptions"
QOS = "/3gpp-as-session-with-qos/v1/video-co/subscriptions"
SPONSOR = "/3gpp-chargeable-party/v1/video-co/transactions"
MONITOR = "/3gpp-monitoring-event/v1/video-co/subscriptions"
PFD = "/3gpp-pfd-management/v1/video-co/transactions"
UE_ID = "/3gpp-ueid/v1/retrieve"
SLICE = {"sst": 1, "sd": "0a0b0c"}
FLEET = {"fleet@video.example": "0000000a-001-01-aa"}
VANS = {"vans@video.example": "0000000c-001-01-cc"}

UES = [
    Subscriber(
        "imsi-001010000000001",
        "491700000001",
        "one@video.example",
        "10.70.0.1",
        FLEET | VANS,
        ipv6_prefix="2001:db8:1::/64",
        mac="02-00-00-00-00-2a",
        dnn="internet",
        snssai=SLICE,
    ),
    Subscriber("imsi-001010000000002", "491700000002", "two@video.example", "10.70.0.2", FLEET),
    Subscriber("imsi-001010000000003", "441700000003", "three@other.example", "10.70.0.3"),
    Subscriber("imsi-001010000000004", "491700000004", None, "10.70.0.4", ip_domain="factory"),
    Subscriber("imsi-001010000000005", "491700000005", "dev42@iot.example.com", "10.70.0.5"),
    Subscriber(
        "imsi-001010000000006", "15555550142", "20042@iot.example.com", "10.70.0.6", ip_domain="campus"
    ),
]
ONE, TWO = UES[:2]


def policy(**changes):
    result = copy.deepcopy(POLICY)
    af = result["afs"]["video-co"]
    af["ues"] += ["extgroupid-*@video.example", "2001:db8:1::/48", "02-00-00-00-00-2a"]
    af |= {"any_ue": True, **changes}
    return result


@dataclass
class Fault:
    """Befalls the next `times` requests that match, `after` the simulator has acted or in its place."""

    method: str
    text: str  # in the target or the body
    status: int | None = None  # None: never answer
    body: object = None
    after: bool = False
    skip: int = 0
    times: int = 1
    hits: int = 0


class Tap:
    """Stands in front of the simulator: records what the gateway sends, and plays faults."""

    def __init__(self, app):
        self.app, self.seen, self.faults = app, [], []

    async def __call__(self, scope, receive, send):
        request = Request(scope, receive)
        body = await request.body()
        target = scope["raw_path"].decode() + (f"?{request.url.query}" if scope["query_string"] else "")
        seen = Seen(request.method, target, dict(request.headers), body, 0)
        seen.version, seen.answer = scope["http_version"], []

        async def replay():
            return {"type": "http.request", "body": body}

        async def keep(message):
            seen.answer.append(message)

        if not target.startswith("/sandbox"):
            self.seen.append(seen)
        fault = self._fault(seen)
        if not fault or fault.after:
            await self.app(scope, replay, keep)
        if not fault:
            for message in seen.answer:
                await send(message)
            return
        fault.hits += 1
        if fault.status is None:
            await asyncio.sleep(60)
        content = fault.body if isinstance(fault.body, bytes) else json.dumps(fault.body).encode()
        await Response(content, fault.status or 500)(scope, replay, send)

    def _fault(self, seen):
        for fault in self.faults:
            if fault.times and fault.method == seen.method and fault.text in seen.target + seen.body.decode():
                fault.skip -= 1
                if fault.skip < 0:
                    fault.times -= 1
                    return fault
        return None


class Rig:
    def __init__(self, directory, dialect="3gpp", options=None, tokens=False, tls=None, **config):
        self.dialect = dialect
        self.core = SandboxCore(UES, acts_as=dialect, tokens=tokens)
        self.world = self.core.world
        self.tap = Tap(self.core.app)
        self._stack = ExitStack()
        self.served = self._stack.enter_context(serve_app(self.tap, tls))
        self.url = self.served.url
        self.served.call(self.core.start(self.url))
        self._stack.callback(lambda: self.served.call(self.core.stop()))
        self.listener = self._stack.enter_context(Upstream(Answer(204)))
        options = options(self.url) if callable(options) else options or {}
        fixed = {} if "nrf" in options else {name: {"url": self.url} for name in ("udm", "udr", "bsf")}
        self.backend = {"type": "core", "dialect": dialect, **fixed, **options}
        config = {"policy": policy(), "identities": None, **config}
        self.gateway = Gateway(directory, backends={"core": self.backend}, apis={"*": "core"}, **config)
        self._stack.callback(self.gateway.close)
        self.checking = (ROOT.parent / "shared/3gpp/rel-18").exists()

    def __enter__(self):
        try:
            self.gateway.start()
        except BaseException:
            self._stack.close()
            raise
        self.af, self.other = self.client("INV42"), self.client("INV43")
        return self

    def __exit__(self, *_):
        self._stack.close()

    def client(self, invoker, gateway=None):
        return (gateway or self.gateway).client(invoker, event_hooks={"response": [self._check_reply]})

    def _check_reply(self, reply):
        reply.read()
        self._check_concealed(reply.text + str(reply.headers))
        path = reply.request.url.raw_path.decode().partition("?")[0]
        if self.checking and path.startswith("/3gpp-"):
            assert not (
                faults := reply_errors(reply.request.method, path, reply.status_code, reply.content)
            ), faults

    def _check_concealed(self, text):
        for secret in ("00101000000000", "-001-01-", f":{self.served.port}", self.gateway.internal_url):
            assert secret not in text, text

    def check_traffic(self):
        """Every southbound request so far, and every answer of the simulator when it acts as 3GPP says."""
        traffic, self.tap.seen = self.tap.seen, []
        for seen in traffic if self.checking else ():
            if self.dialect == "free5gc" and seen.method == "PATCH" and "app-sessions" in seen.path:
                # It needs an empty `spVal`, which 3GPP's schema does not allow.
                seen.body = b'{"ascReqData": %b}' % seen.body.replace(b',"spVal":{}', b"")
            assert not (faults := request_errors(seen)), (seen.method, seen.target, faults)
            if (
                self.dialect == "3gpp"
                and seen.answer
                and b"AnyUE" not in seen.body
                and "/nsmf/" not in seen.path
            ):
                body = b"".join(message.get("body", b"") for message in seen.answer)
                assert not (faults := reply_errors(seen.method, seen.path, seen.answer[0]["status"], body)), (
                    faults
                )

    @contextmanager
    def case(self):
        """One test on a shared rig. Deleting all that it made must leave the core empty."""
        try:
            yield self
        finally:
            self.tap.faults.clear()
            self.world.ues.items.clear()
            self.world.pcf_features = -1
            for client, af in ((self.af, "video-co"), (self.other, "other-co")):
                for collection in (TI, QOS, SPONSOR, MONITOR, PFD):
                    listed = client.get(collection.replace("video-co", af))
                    for resource in listed.json() if listed.status_code == 200 else ():
                        client.delete(resource["self"])
            eventually(lambda: self.held() == 0)
            if not self.gateway.config.get("state"):  # a rig with a store of its choice serves one test
                self._finish_background_work()
            self.check_traffic()

    def _finish_background_work(self):
        """Requests for this test's resources must not reach the core during another, or use up its faults.

        The gateway removes some resources later: after a failed create, 16 seconds later. And after a 502
        or 504 the register keeps an entry for the callbacks, whose UE the census looks up each minute.
        """
        hasten = "UPDATE core_resources SET due = 0 WHERE state IN ('creating', 'removing')"
        with self.gateway.open_store() as db:
            eventually(lambda: db.execute(hasten).rowcount == 0)
            db.execute("DELETE FROM resources WHERE state = 'live'")

    def held(self):
        world = self.world
        return sum(
            len(shelf.items)
            for shelf in (world.sessions, world.influence, world.pfds, world.subscriptions, world.documents)
        )

    def only(self, shelf):
        (item,) = getattr(self.world, shelf).items.values()
        return item.get("data") or item.get("wish") or item

    def fail(self, *arguments, **options):
        self.tap.faults.append(fault := Fault(*arguments, **options))
        return fault

    def sent(self, method, path=""):
        return [seen for seen in self.tap.seen if seen.method == method and path in seen.path]

    def create(self, collection, body, client=None):
        reply = (client or self.af).post(collection, json=body)
        assert reply.status_code == 201, reply.text
        assert reply.headers["location"] == reply.json()["self"]
        return reply.json()

    def patch(self, url, body):
        kind = "json" if isinstance(body, list) else "merge"
        return self.af.patch(
            url, content=json.dumps(body), headers={"content-type": f"application/{kind}-patch+json"}
        )

    def happen(self, what, ue=ONE, **wishes):
        reply = httpx.post(
            f"{self.url}/sandbox/{what}", json={"ue": ue.msisdn, **wishes}, timeout=60, trust_env=False
        )
        return reply.raise_for_status().json()["callbacks"]

    def callback(self, url, document):
        """Send what the simulator would not."""
        return self.served.call(self.world.post(url, document))

    def inbox(self, collection):
        return Inbox(self, collection.split("/")[1])


class Inbox:
    """A callback URL of its own, and the notifications that reach it."""

    made = 0

    def __init__(self, rig, api):
        Inbox.made += 1
        self._rig, self._api, self._path = rig, api, f"/inbox/{Inbox.made}"
        self.url = rig.listener.url + self._path

    def wait(self, count):
        def arrived():
            return [seen for seen in self._rig.listener.requests if seen.path == self._path]

        eventually(lambda: len(arrived()) >= count)
        for seen in arrived():
            self._rig._check_concealed(seen.body.decode())
            for body in seen.json if isinstance(seen.json, list) else [seen.json]:
                if self._rig.checking and body.keys() != {"subscription"}:
                    assert not (faults := named_errors(*NOTIFICATIONS[self._api], body)), faults
        return [seen.json for seen in arrived()]

    def events(self, count):
        return [report for body in self.wait(count) for report in body["eventReports"]]


def refused(reply):
    """The status, the cause and the members named."""
    problem = reply.json()
    return (
        reply.status_code,
        problem.get("cause"),
        *(each["param"] for each in problem.get("invalidParams", ())),
    )
