import copy
import itertools

import pytest

from tests.harness import Gateway
from tests.harness.gateway import POLICY, SUBSCRIBERS

BUSY = """
from nefgate.plugins import Backend, Problem

class Busy(Backend):
    async def handle(self, call):
        raise Problem(409, "UE_BUSY", "imsi-001010000000001 is busy.")
"""


def af(invoker, **terms):
    everything = {"allow": [{"apis": ["*"]}], "callbacks": ["http://127.0.0.1:*/"]}
    return {"invokers": [invoker], **everything, **terms}


@pytest.fixture(scope="package")
def shared_gateway(tmp_path_factory):
    """One for all these tests. Each AF but the harness's two is its own invoker."""
    policy = copy.deepcopy(POLICY)
    policy["afs"] |= {
        "blind": af("blind", ues=["*"], pseudonyms=True),
        "blind-too": af("blind-too", ues=["*"], pseudonyms=True),
        "barred": af("barred", ues=["*"], deny=[{"ues": ["msisdn-491700000002"]}]),
    }
    subscribers = SUBSCRIBERS + (
        "imsi-262010000000004,491700000004,\n"
        "nai-cam@realm.example,,five@video.example\n"
        "imsi-262010000000006,,262010000000006@video.example\n"
    )
    gateway = Gateway(tmp_path_factory.mktemp("identities"), policy=policy, subscribers=subscribers)
    # Tests read low ids that they never created. Given to another AF's create, such an id would be refused.
    gateway.upstream.ids = itertools.count(1000)
    gateway.write("busy.py", BUSY)
    gateway.config["backends"]["busy"] = {"type": "busy:Busy"}
    gateway.config["apis"]["3gpp-bdt"] = "busy"
    with gateway:
        yield gateway


@pytest.fixture
def gateway(shared_gateway):
    shared_gateway.upstream.reset()
    return shared_gateway
