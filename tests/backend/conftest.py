import pytest

from tests.backend.rig import Rig, policy

OPTIONS = {
    "plmns": ["001-01"],
    "ip_domains": {"campus": ["video-co"]},
    "subscriber_categories": {"premium": "cat-7"},
    "qos_profiles": {
        "gold": {"reference": "pcf-gold", "media_type": "VIDEO", "max_downlink": "20 Mbps"},
        "silver": {"reference": "pcf-silver"},
        "never": {"reference": "refused"},
    },
    "areas": {
        "berlin": {
            "tracking_areas": [{"mcc": "001", "mnc": "01", "tac": "000001"}],
            "circle": {"lat": 52.52, "lon": 13.4, "radius": 15000},
            "civic": {"country": "DE", "A3": "Berlin"},
        },
        "hamburg": {
            "tracking_areas": [{"mcc": "001", "mnc": "01", "tac": "000002"}],
            "circle": {"lat": 53.55, "lon": 10.0, "radius": 15000},
            "civic": {"country": "DE", "A3": "Hamburg"},
        },
    },
}


@pytest.fixture(scope="package")
def core_rig(tmp_path_factory):
    rules = policy(
        services={"edge-video": {"dnn": "internet", "slice": "1-0a0b0c"}},
        deny=[{"ues": ["msisdn-491700000005"], "apis": ["3gpp-as-session-with-qos", "3gpp-ueid"]}],
    )
    with Rig(tmp_path_factory.mktemp("core"), options=OPTIONS, policy=rules) as rig:
        yield rig


@pytest.fixture
def rig(core_rig):
    with core_rig.case():
        yield core_rig


def whole_core(url):
    """The options for a core with the functions that only some APIs need."""
    functions = {name: {"url": url} for name in ("pcf", "nwdaf", "tsctsf", "aanf", "ucmf")}
    return OPTIONS | functions | {"gmlc": {"url": url, "client_type": "VALUE_ADDED_SERVICES"}}


@pytest.fixture(scope="package")
def whole_core_rig(tmp_path_factory):
    rules = policy(services={"edge-video": {"dnn": "internet", "slice": "1-0a0b0c"}})
    with Rig(tmp_path_factory.mktemp("whole-core"), options=whole_core, policy=rules) as rig:
        yield rig
