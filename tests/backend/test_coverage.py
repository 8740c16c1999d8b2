"""Which APIs `"*"` gives to a core backend."""

import pytest

from nefgate.gateway.backends.core.dialects import APIS as FIRST_SIX
from nefgate.gateway.backends.core.dialects import DIALECTS
from nefgate.gateway.runtime import load_gateway
from nefgate.gateway.settings import load_settings
from tests.backend.bodies import routing
from tests.backend.conftest import OPTIONS
from tests.backend.rig import TI, Rig, refused
from tests.backend.rows.udm import ROWS
from tests.harness import GPSI, Gateway

URL = {"url": "http://127.0.0.1:1"}
PROFILES = {"gold": OPTIONS["qos_profiles"]["gold"]}


def served(directory, **options):
    files = Gateway(directory, backends={"core": {"type": "core", **options}}, apis={"*": "core"})
    files.close()
    return set(load_gateway(load_settings(directory / "nefgate.yaml")).served)


@pytest.mark.parametrize("dialect", ["free5gc", "open5gs"])
def test_an_open_core_is_given_no_api_that_it_would_only_store(tmp_path, dialect):
    apis = served(tmp_path, dialect=dialect, nrf=URL, qos_profiles=PROFILES)
    assert apis == set(FIRST_SIX) - DIALECTS[dialect].unserved.keys()


def test_an_api_needs_all_of_its_functions(tmp_path):
    apis = served(tmp_path, udm=URL)
    assert {"3gpp-monitoring-event", "3gpp-5glan-pp"} <= apis
    assert apis.isdisjoint({"3gpp-lpi-pp", "3gpp-iptvconfiguration", "3gpp-bdt"})


def test_a_core_without_the_newer_services_serves_what_it_did(tmp_path):
    with Rig(tmp_path, options=lambda url: {"nrf": {"url": url}}) as rig:
        rig.fail("GET", "nudm-pp", 200, {"validityPeriod": 60, "nfInstances": []}, times=100)
        reply = rig.af.post(ROWS[3].collection, json=ROWS[3].examples("")[0])
        assert refused(reply) == (503, "BACKEND_UNAVAILABLE")
        rig.create(TI, routing(gpsi=GPSI))
