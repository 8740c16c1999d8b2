"""Several AFs and the operator provision the same UE at a UDM that lets anyone overwrite anything."""

import copy
import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from nefgate.demo.sandbox.core.provisioning import pp_data_of
from nefgate.files.patches import merge_patch
from tests.backend.conftest import OPTIONS
from tests.backend.rig import ONE, TWO, Rig, policy, refused
from tests.backend.rows import GROUP
from tests.backend.rows.udm import ACS, LAN, PATTERN, ROWS
from tests.backend.rows.udr import PLMN
from tests.harness import GPSI, eventually

BY_API = {row.api.removeprefix("3gpp-"): row for row in ROWS}
NP, ECS, CP = "network-parameter-configuration", "ecs-address-provision", "cp-parameter-provisioning"
ONLY_ONCE = ["lpi-pp", "acs-pp", CP, "grp-pp", "5glan-pp"]
FOR_EACH_AF = [NP, ECS, "slice-pp"]
IN_USE = (409, "PARAMETER_IN_USE")
CONFIGURE, QUERY = "/3gpp-ecr-control/v1/configure", "/3gpp-ecr-control/v1/query"
DEVICE = {"supportedFeatures": "0", "msisdn": ONE.msisdn}


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    rules = policy()
    rules["afs"]["other-co"] |= {
        "ues": rules["afs"]["video-co"]["ues"],
        "any_ue": True,
        "deny": [{"ues": [f"msisdn-{TWO.msisdn}"], "apis": ["3gpp-acs-pp"]}],
    }
    with Rig(tmp_path_factory.mktemp("udm"), options=OPTIONS, policy=rules) as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    with shared_rig.case():
        yield shared_rig


def example(api, **changes):
    return {
        name: value for name, value in (BY_API[api].examples("")[0] | changes).items() if value is not None
    }


def post(rig, api, body=None, *, other=False):
    collection, text = BY_API[api].collection, json.dumps(body or example(api))
    if other:
        collection, text = (each.replace("video-co", "other-co") for each in (collection, text))
    return (rig.other if other else rig.af).post(collection, json=json.loads(text))


def location(reply):
    assert reply.status_code == 201, reply.text
    return reply.headers["location"]


def held(rig):
    return copy.deepcopy(rig.world.documents.items.copy())  # the simulator's thread may be removing one


def as_the_operator(documents):
    """Other values in the same places."""
    text = json.dumps(list(documents.values()))
    for ours, theirs in (("video-co", "operator"), ("meters", "lamps"), ("example/a", "example/b")):
        text = text.replace(ours, theirs)
    text = re.sub(r'("(?:maximumLatency|deregInactTimer|5qi)": )\d+', r"\g<1>7", text)
    return dict(zip(documents, json.loads(text), strict=True))


@pytest.mark.parametrize("api", ONLY_ONCE)
def test_a_parameter_that_exists_once_belongs_to_the_first_af(rig, api):
    url = location(post(rig, api))
    before = held(rig)
    reply = post(rig, api, other=True)
    assert refused(reply) == IN_USE
    assert "video-co" not in reply.text
    assert refused(post(rig, api)) == IN_USE
    assert rig.other.get(BY_API[api].collection.replace("video-co", "other-co")).json() == []
    assert held(rig) == before
    rig.af.delete(url)
    rig.other.delete(location(post(rig, api, other=True)))


@pytest.mark.parametrize("api", FOR_EACH_AF)
def test_each_af_has_an_entry_of_its_own(rig, api):
    theirs = location(post(rig, api, other=True))
    before = held(rig)
    url = location(post(rig, api))
    assert refused(post(rig, api)) == IN_USE
    assert rig.af.put(url, json=merge_patch(example(api), BY_API[api].change)).status_code == 200
    assert rig.af.delete(url).status_code == 204
    assert held(rig) == before
    rig.other.delete(theirs)


@pytest.mark.parametrize("api", ONLY_ONCE + FOR_EACH_AF)
def test_the_operators_value_is_neither_overwritten_nor_removed(rig, api):
    url = location(post(rig, api))
    operators = as_the_operator(held(rig))
    rig.world.documents.items.update(copy.deepcopy(operators))
    assert refused(rig.af.put(url, json=merge_patch(example(api), BY_API[api].change))) == IN_USE
    assert "operator" not in rig.af.get(url).text
    assert rig.af.delete(url).status_code == 204
    assert refused(post(rig, api)) == IN_USE
    assert held(rig) == operators
    rig.world.documents.items.clear()


def test_an_equal_value_of_the_operators_is_not_taken_for_ours(rig):
    rig.world.documents.items[pp_data_of(ONE.supi)] = {"acsInfo": ACS}
    assert refused(post(rig, "acs-pp")) == IN_USE
    rig.fail("GET", "/pp-data", 500)
    assert refused(post(rig, "acs-pp")) == (502, "BACKEND_FAILED")
    assert not rig.sent("PATCH")
    rig.world.documents.items.clear()


def test_of_two_afs_at_once_one_gets_the_parameter(rig):
    with ThreadPoolExecutor(2) as pool:
        replies = list(pool.map(lambda other: post(rig, "lpi-pp", other=other), (False, True)))
    assert sorted(reply.status_code for reply in replies) == [201, 409]
    assert len(rig.sent("PATCH", "/pp-data")) == 1
    for client, reply in zip((rig.af, rig.other), replies, strict=True):
        if reply.is_success:
            client.delete(location(reply))


def test_another_name_or_a_group_does_not_get_round_the_owner(rig):
    for_group = example("lpi-pp", gpsi=None, exterGroupId=GROUP)
    url = location(post(rig, "lpi-pp"))
    assert (
        refused(post(rig, "lpi-pp", example("lpi-pp", gpsi=f"extid-{ONE.external_id}"), other=True)) == IN_USE
    )
    assert refused(post(rig, "lpi-pp", for_group, other=True)) == IN_USE
    rig.af.delete(url)
    url = location(post(rig, "lpi-pp", for_group))
    assert refused(post(rig, "lpi-pp", other=True)) == IN_USE
    rig.af.delete(url)


def test_a_groups_removal_spares_a_member_with_anothers_value(rig):
    url = location(post(rig, "acs-pp", example("acs-pp", gpsi=None, exterGroupId=GROUP)))
    operators = {pp_data_of(TWO.supi): {"acsInfo": {"acsIpv4Addr": "192.0.2.9"}}}
    rig.world.documents.items.clear()  # as a UDM that keeps the value with each member
    rig.world.documents.items.update({pp_data_of(ONE.supi): {"acsInfo": ACS}, **operators})
    assert rig.af.delete(url).status_code == 204
    assert held(rig) == operators
    rig.world.documents.items.clear()


def test_a_group_with_a_denied_member_is_refused(rig):
    reply = post(rig, "acs-pp", example("acs-pp", gpsi=None, exterGroupId=GROUP), other=True)
    assert refused(reply) == (403, "GROUP_NOT_PROVISIONABLE")


def test_no_af_lifts_the_subscriptions_location_privacy(rig):
    rig.world.ues.items[ONE.supi] = {"lpi": {"locationPrivacyInd": "LOCATION_DISALLOWED"}}
    allowed = example("lpi-pp", lpi={"locationPrivacyInd": "LOCATION_ALLOWED"})
    assert refused(post(rig, "lpi-pp", allowed)) == IN_USE


def test_a_virtual_network_cannot_take_the_name_of_the_operators_group(rig):
    body = example("5glan-pp", **{"5gLanParams": LAN | {"exterGroupId": GROUP}})
    assert refused(post(rig, "5glan-pp", body)) == IN_USE


def test_an_afs_resources_share_its_entry(rig):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda api: location(post(rig, api)), (NP, ECS))
    assert rig.only("documents").keys() >= {"communicationCharacteristics", "ecsAddrConfigInfo"}
    rig.af.delete(first)
    assert rig.only("documents").keys() == {"ecsAddrConfigInfo"}
    rig.af.delete(second)


def test_an_update_that_fails_after_clearing_the_value_puts_it_back(rig):
    url = location(post(rig, "acs-pp"))
    before = held(rig)
    rig.fail("PATCH", "/pp-data", 403, {"status": 403}, skip=1)
    assert refused(rig.patch(url, BY_API["acs-pp"].change)) == (403, "BACKEND_REFUSED")
    assert held(rig) == before
    rig.af.delete(url)


def test_a_patch_that_the_udm_takes_only_in_part_is_undone(rig):
    rig.fail("PATCH", "/pp-data", 200, {"report": [{"path": "/acsInfo"}]}, after=True)
    assert refused(post(rig, "acs-pp")) == (403, "BACKEND_REFUSED")
    eventually(lambda: held(rig) == {})


def test_network_parameters_end_at_their_validity_time(rig):
    assert refused(post(rig, NP, example(NP, validityTime="2020-01-01T00:00:00Z")))[2] == "/validityTime"
    soon = (datetime.now(UTC) + timedelta(seconds=3)).isoformat()
    url = location(post(rig, NP, example(NP, validityTime=soon)))
    eventually(lambda: held(rig) == {})
    assert rig.af.get(url).status_code == 404


def test_a_single_communication_pattern(rig):
    sets = {"1": PATTERN, "2": {"setId": "daily", "periodicTime": 86400}}
    created = post(rig, CP, example(CP, cpParameterSets=sets)).json()
    hourly, daily = (created["cpParameterSets"][key]["self"] for key in "12")

    def patterns():
        return rig.only("documents")["expectedUeBehaviourExtension"]["expectedUeBehaviourData"]

    assert rig.af.get(daily).json() == created["cpParameterSets"]["2"]
    assert rig.af.put(daily, json={"setId": "daily", "periodicTime": 7}).json()["periodicTime"] == 7
    assert refused(rig.af.put(daily, json={"setId": "hourly"})) == (403, "MODIFICATION_NOT_ALLOWED", "/setId")
    assert rig.af.delete(hourly).status_code == 204
    assert patterns() == {"/daily": {"periodicTime": 7}}
    assert rig.af.delete(daily).status_code == 204
    assert rig.af.get(created["self"]).status_code == 404


def test_a_coverage_restriction_is_only_its_afs(rig):
    wideband = [{"plmnId": PLMN, "plmnEcrDataWb": {"ecModeARestricted": True, "ecModeBRestricted": False}}]
    lists = {"restrictedPlmnIds": [PLMN], "ecrDataWbs": wideband}
    assert rig.other.post(QUERY, json=DEVICE).json()["restrictedPlmnIds"] == []
    assert rig.af.post(CONFIGURE, json=DEVICE | {"restrictedPlmnIds": [PLMN]}).status_code == 200
    assert rig.af.post(CONFIGURE, json=DEVICE | lists | {"mtcProviderId": "m"}).status_code == 200
    assert rig.only("documents")["ecRestriction"]["mtcProviderInformation"] == "m"
    assert refused(rig.other.post(QUERY, json=DEVICE)) == IN_USE
    assert refused(rig.other.post(CONFIGURE, json=DEVICE | {"restrictedPlmnIds": []})) == IN_USE
    by_other_name = {"supportedFeatures": "0", "externalId": ONE.external_id}
    assert rig.af.post(QUERY, json=by_other_name).json() == {"supportedFeatures": "0"} | lists
    assert rig.af.post(CONFIGURE, json=DEVICE | {"restrictedPlmnIds": []}).status_code == 200
    assert held(rig) == {}


@pytest.mark.parametrize(
    ("url", "members", "cause", "where"),
    [
        (CONFIGURE, {"allowedPlmnIds": [PLMN]}, "UNSUPPORTED_MEMBER", "/allowedPlmnIds"),
        (CONFIGURE, {}, "INVALID_BODY", "/restrictedPlmnIds"),
        (
            CONFIGURE,
            {"restrictedPlmnIds": [{"mcc": 1, "mnc": "01"}]},
            "INVALID_BODY",
            "/restrictedPlmnIds/0/mcc",
        ),
        (CONFIGURE, {"ecrDataWbs": [[]]}, "INVALID_BODY", "/ecrDataWbs/0"),
        (QUERY, {"restrictedPlmnIds": [PLMN]}, "UNSUPPORTED_MEMBER", "/restrictedPlmnIds"),
    ],
)
def test_coverage_requests_that_are_refused(rig, url, members, cause, where):
    assert refused(rig.af.post(url, json=DEVICE | members)) == (400, cause, where)
    assert rig.tap.seen == []


def test_an_update_cannot_move_to_another_ue(rig):
    url = location(post(rig, "lpi-pp"))
    reply = rig.af.put(url, json=example("lpi-pp", gpsi=GPSI[:-1] + "2"))
    assert refused(reply) == (403, "MODIFICATION_NOT_ALLOWED", "/gpsi")
    rig.af.delete(url)
