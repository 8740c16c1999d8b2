"""A gateway that is a provider at the OpenCAPIF stand-in."""

import json

from nefgate.gateway.aef import events
from tests.harness import QOS, TI, Gateway, eventually

OPEN = {"allow": [{"apis": ["*"]}], "ues": ["*"], "callbacks": ["http://127.0.0.1:*/"]}
ANYONE = {"profiles": {"open": OPEN}, "default_profile": "open"}
OK = (200, None)
NO_CONTEXT = (403, "CAPIF_NO_SECURITY_CONTEXT")


def provider(directory, capif, **options):
    """Not yet started. Any invoker may call as the AF of its own id."""
    options = {
        "policy": ANYONE,
        "apis": {TI: "nef", QOS: "nef"},
        "limiter": {"failed_authentication": None},
        **options,
    }
    return Gateway(directory, capif=capif, aef_id=None, issuers=None, **options)


def unlimited(core):
    """Without the stock 10 calls a second, which a test's polling would meet."""
    core.security.stock_policy = {"allowedTotalInvocations": 5}
    return core


def outcome(answer):
    return answer.status_code, answer.json().get("cause") if answer.is_error else None


def status(gateway):
    """The state, and the text and remedy of each failing finding."""
    result = gateway.run("capif", "status", "--json")
    report = json.loads(result.stdout)
    assert result.returncode == (report["state"] != "ok")
    failing = (each for each in report["findings"] if not each["ok"])
    return report["state"], {each["subject"]: f"{each['text']} {each['remedy']}" for each in failing}


def subscribed(gateway):
    """Wait until the gateway has saved its subscription to events. The core lists it a moment sooner."""
    with gateway.open_store() as db:
        eventually(lambda: db.execute("select 1 from shared_values where key = ?", [events.KEY]).fetchall())


def polls_pass(core, count=3):
    before = len(core.seen("GET", "/service-apis"))
    eventually(lambda: len(core.seen("GET", "/service-apis")) >= before + count)


class Af:
    """One invoker with one open connection to the gateway. Calling it lists its subscriptions."""

    def __init__(self, gateway, invoker, token=None, **options):
        self.invoker, self.id, self.token = invoker, invoker.id, token
        self.client = gateway.client(None, token=token, **options)

    def __call__(self, api=TI, **options):
        return outcome(self.client.get(f"/{api}/v1/{self.id}/subscriptions", **options))


def with_token(gateway, invoker, *apis):
    apis = apis or (TI,)
    return Af(gateway, invoker.negotiate(*apis), invoker.token(*apis))
