import copy
from contextlib import contextmanager

from tests.harness import QOS, TI
from tests.harness.gateway import POLICY as USUAL

ME = "/nefgate/v1/me"
DENIED = "msisdn-491700000099"


def _af(invoker, **keys):
    return {**USUAL["afs"]["video-co"], "invokers": [invoker], **keys}


POLICY = {
    "afs": {
        **USUAL["afs"],
        "narrow": _af(
            "NARROW",
            allow=[
                {"apis": [TI], "methods": ["GET", "POST"]},
                {"apis": [QOS]},
                {"apis": ["3gpp-nidd"], "shadow": True},
            ],
            deny=[{"name": "secret-rule", "ues": [DENIED]}],
            ues=["msisdn-4917*", "10.70.0.0/16"],
            dnns=["internet"],
            slices=["1-0a0b0c"],
            qos_references=["gold"],
            monitoring_types=["ROAMING_STATUS"],
            shadow=["monitoring_types"],
            limits=[
                {"rate": "1000/day", "apis": [TI]},
                {"subscriptions": 3},
                {"rate": "7/hour", "per": "ue"},
                {"rate": "1/day", "shadow": True, "name": "on-trial"},
            ],
        ),
        "masked": _af("MASKED", pseudonyms=True, ues=["msisdn-491700000001", "10.70.0.0/16"]),
        "one-place": _af("ONE", limits=[{"subscriptions": 1}, {"rate": "1/day", "per": "ue"}]),
        "slow": _af("SLOW", limits=[{"rate": "2/hour"}]),
        "suspended": _af("SUSPENDED", suspended=True),
        "expired": _af("EXPIRED", expires="2020-01-01"),
        "elsewhere": _af("ELSEWHERE", sources=["192.0.2.0/24"]),
        "pki-only": _af("PKI", security_methods=["PKI"]),
        "barred": _af("BARRED", deny=[{"sources": ["127.0.0.0/8"]}]),
    }
}


@contextmanager
def changed_policy(site, **keys):
    """Changes video-co for a while. Its `expires` shows which policy is in force."""
    changed = copy.deepcopy(POLICY)
    changed["afs"]["video-co"].update(keys, expires="2999-01-01")
    site.use_policy(changed, lambda: site.af.get(ME).json()["expires"])
    try:
        yield
    finally:
        site.use_policy(POLICY, lambda: not site.af.get(ME).json()["expires"])


def outcome(reply):
    return reply.status_code, reply.json().get("cause")
