"""What policy is shown of a request, and how a stage rewrites it."""

import copy
from contextlib import suppress
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.catalogue.members import find
from nefgate.gateway.inspection.examine import examine
from nefgate.gateway.validation.bodies import check_body
from nefgate.policies.request import Kind

CATALOGUE = load_catalogue()
UE, OTHER = "msisdn-491700000001", "msisdn-441700000003"
PARAMETERS = "/3gpp-service-parameter/v1/a/subscriptions"
MONITORING = "/3gpp-monitoring-event/v1/a/subscriptions"
ANALYTICS = "/3gpp-analyticsexposure/v1/a/subscriptions"
LAN = "/3gpp-5glan-pp/v1/a/subscriptions/1"
QOS = "/3gpp-as-session-with-qos/v1/a/subscriptions"


def look(method, target, document=None, **options):
    path, _, query = target.partition("?")
    return examine(*CATALOGUE.resolve(method, path), query, document, **options)


def seen(*request):
    return {(named.kind.value, named.value, named.pointer) for named in look(*request)}


def refusal(*request):
    with pytest.raises(Problem) as raised:
        look(*request)
    assert raised.value.status == 400
    return raised.value.cause, raised.value.invalid and raised.value.invalid[0][0]


def test_a_ue_is_found_in_any_spelling_at_any_depth():
    body = {
        "gpsi": UE,
        "x": [[{"externalId": "a@b", "msisdns": ["12345"], "exterGroupId": "g@b"}]],
        "y/z": {OTHER: 1, "ueIpAddr": {"ipv6Addr": "2001:DB8:0::1"}, "ueMac": "02-00-00-00-00-2A"},
        "routeInfo": {"ipv4Addr": "192.0.2.1"},
    }
    assert seen("POST", PARAMETERS, body) == {
        ("ue", UE, "/gpsi"),
        ("ue", "extid-a@b", "/x/0/0/externalId"),
        ("ue", "msisdn-12345", "/x/0/0/msisdns/0"),
        ("group", "extgroupid-g@b", "/x/0/0/exterGroupId"),
        ("ue", OTHER, f"/y~1z/{OTHER}"),
        ("address", "2001:db8::1", "/y~1z/ueIpAddr/ipv6Addr"),
        ("address", "02-00-00-00-00-2a", "/y~1z/ueMac"),
    }


@pytest.mark.parametrize(
    "name",
    ["Gpsi", "GPSI", "gp\u017fi", "gps\u0131", "GPS\u0130", "any_ue_ind", "websoc\u212aNotifConfig", "gpsi "],
)
def test_a_member_that_a_backend_may_take_for_a_known_one_is_refused(name):
    assert refusal("POST", PARAMETERS, {"gpsi": UE, "x": {name: OTHER}}) == ("INVALID_BODY", f"/x/{name}")


@pytest.mark.parametrize(
    ("member", "value"),
    [
        *(("gpsi", wrong) for wrong in ([UE], {"a": UE}, 491700000001, None, "491700000001", UE + "\n")),
        ("gpsi", "msisdn-\u0664\u0669\u0661\u0667\u0660"),
        ("gpsis", UE),
        ("externalId", "extid-a@b"),
        *(("anyUeInd", wrong) for wrong in ("true", 1)),
        *(("ueIpv4", wrong) for wrong in ("010.70.0.5", "10.70.5", 172359685, "10.70.0.0/8")),
        *(("ueIpv6", wrong) for wrong in ("::ffff:a46:5", "fe80::1%eth0")),
        *(("snssai", wrong) for wrong in ("1", {"sst": True}, {"sst": 1, "SST": 2}, {"sst": 1, "sd": 1})),
        *(("ueIpAddr", wrong) for wrong in ("10.70.0.5", {})),
        ("dnn", ["internet"]),
        ("notificationDestination", {"url": "x"}),
    ],
)
def test_a_value_that_policy_cannot_read_is_refused(member, value):
    assert refusal("POST", PARAMETERS, {member: value}) == ("INVALID_BODY", f"/{member}")


@pytest.mark.parametrize(
    "request_",
    [
        ("POST", PARAMETERS, {"gpsi": UE, "x": [{"supi": "anything"}]}),
        ("POST", PARAMETERS, {"gpsi": UE, "SUPI": None}),
        ("POST", PARAMETERS, {"gpsi": "imsi-001010000000001"}),
        ("POST", PARAMETERS, {"gpsi": "extid-IMSI%2d001010000000001@b"}),
        ("POST", PARAMETERS, {"externalGroupId": "0000000a-001-01-aa"}),
        ("POST", ANALYTICS, {"eventNotifis": [{"highLevel": ["x"]}]}),
        ("GET", PARAMETERS + "?supi=x"),
        ("GET", PARAMETERS + "?gpsis=imsi-001010000000001"),
        ("PATCH", MONITORING + "/1", [{"op": "test", "path": "/supi", "value": "x"}]),
        ("PATCH", MONITORING + "/1", [{"op": "remove", "path": "/supi"}]),
        ("PATCH", MONITORING + "/1", [{"op": "copy", "from": "/supi", "path": "/mtcProviderId"}]),
    ],
)
def test_an_internal_identifier_is_refused(request_):
    assert refusal(*request_)[0] == "INTERNAL_IDENTIFIER"


def test_a_body_cannot_multiply_the_work_of_finding_its_members():
    assert refusal("POST", PARAMETERS, {"x" * 500_000: [[]] * 100_000})[0] == "INVALID_BODY"
    with pytest.raises(Problem) as raised:
        look("POST", PARAMETERS, {"msisdns": ["12345"] * 20_000})
    assert (raised.value.status, raised.value.cause) == (413, "TOO_MANY_IDENTIFIERS")


def test_an_afs_own_labels_are_not_members():
    body = {"pfdDatas": {"DNN": {"pfds": {"supi": {"pfdId": "supi"}}}}}
    assert seen("POST", "/3gpp-pfd-management/v1/a/transactions", body) == set()


@pytest.mark.parametrize(
    ("query", "values"),
    [
        (f"gpsis={UE},{OTHER}", [UE, OTHER]),
        (f"gpsis={UE}&%67psis={UE}%2C{OTHER}", [UE, UE, OTHER]),
        ("ip-addrs=" + quote('[{"ipv4Addr": "10.0.0.1"}, {"ipv6Prefix": "::1/64"}]'), ["10.0.0.1", "::/64"]),
        ("ipv4Addr=10.0.0.1&mac-addrs=02-00-00-00-00-2a", ["10.0.0.1", "02-00-00-00-00-2a"]),
        ("tgt-ue=" + quote(f'{{"gpsi": "{UE}"}}'), [UE]),
        ("ext-group-id=g@b&skip=0&skip=1&sort=a+b", ["extgroupid-g@b"]),
    ],
)
def test_a_query_names_ues_too(query, values):
    assert [named.value for named in look("GET", f"{PARAMETERS}?{query}")] == values


@pytest.mark.parametrize(
    "query",
    [
        *(
            f"gpsi={UE}&gpsi={OTHER}",
            f"gpsi={UE},{OTHER}",
            f"GPSIS={UE}",
            f"gpsis[0]={UE}",
            f"tgtUe.gpsi={UE}",
        ),
        *("gpsis=", "a=%zz", "a=%00", "notifUri=http://127.0.0.1/", "ip-addrs=10", "any-ue-ind=1"),
    ],
)
def test_an_ambiguous_query_is_refused(query):
    assert refusal("GET", f"{PARAMETERS}?{query}")[0] == "INVALID_QUERY"


@pytest.mark.parametrize(
    ("path", "body", "gap"),
    [
        (PARAMETERS, {"msisdn": "12345"}, ("any_ue", True, "/gpsi")),
        (f"{PARAMETERS}?gpsis={UE}", {}, ("any_ue", True, "/gpsi")),
        (PARAMETERS, {"gpsi": UE, "roamUeNetDescs": [{}]}, ("any_ue", True, "/roamUeNetDescs")),
        (PARAMETERS, {"gpsi": UE, "x": {"dnn": "mine"}}, ("dnn", None, "/dnn")),
        (
            ANALYTICS,
            {"analyEventsSubs": [{"tgtUe": {"gpsi": UE}}, {"tgtUe": {"anyUeInd": False}}]},
            ("any_ue", True, "/analyEventsSubs/1/tgtUe/gpsi"),
        ),
        (
            ANALYTICS,
            {"afServiceId": "video", "analyEventsSubs": [{"tgtUe": {"gpsi": UE}}]},
            ("dnn", None, "/analyEventsSubs/0/analyEventFilter/dnn"),
        ),
        (MONITORING, {"excludedMsisdns": ["12345"]}, ("any_ue", True, "/externalId")),
        (
            MONITORING,
            {"msisdn": "12345", "monitoringType": "NUMBER_OF_UES_IN_AN_AREA"},
            ("any_ue", True, "/monitoringType"),
        ),
        (MONITORING, {"msisdn": "12345", "monitoringType": "PDN_CONNECTIVITY_STATUS"}, ("dnn", None, "/dnn")),
        (QOS, {"qosReference": "gold", "altQosReqs": [{}]}, ("qos_reference", None, "/altQosReqs")),
        (
            QOS,
            {"qosReference": "gold", "multiModDatFlows": {"1": {"marBwDl": "1 Gbps"}}},
            ("qos_reference", None, "/multiModDatFlows/1/qosReference"),
        ),
    ],
)
def test_a_member_that_the_backend_ignores_does_not_narrow_a_request(path, body, gap):
    assert gap in seen("POST", path, body)


def test_a_request_that_is_narrow_throughout_has_no_gap():
    event = {"tgtUe": {"gpsi": UE}, "analyEventFilter": {"dnns": ["internet"], "snssai": {"sst": 1}}}
    values = {named.value for named in look("POST", ANALYTICS, {"analyEventsSubs": [event, event]})}
    assert values == {UE, "internet", "1"}


@pytest.mark.parametrize(
    ("path", "patch", "expected"),
    [
        (LAN, {"5gLanParams": {"gpsis": {"a": OTHER, "b": None}}}, {("ue", OTHER)}),
        (LAN, {"5gLanParams": None}, {("any_ue", True), ("dnn", None), ("slice", None)}),
        (LAN, {"5gLanParams": {"snssai": {"sst": 2}}}, {("slice", "2"), ("slice", None)}),
        (LAN, {"5gLanParams": {"snssai": {"sst": 2, "sd": None}}}, {("slice", "2")}),
        (
            PARAMETERS + "/1",
            {"gpsi": None, "msisdn": "12345"},
            {("ue", None), ("ue", "msisdn-12345"), ("any_ue", True)},
        ),
        (PARAMETERS + "/1", {"notificationDestination": None}, {("callback", None)}),
        (
            "/3gpp-am-influence/v1/a/subscriptions/1",
            {"dnnSnssaiInfos": [{"dnn": "a"}]},
            {("dnn", "a"), ("slice", None)},
        ),
    ],
)
def test_a_merge_patch_shows_what_it_adds_and_what_it_opens(path, patch, expected):
    assert {(kind, value) for kind, value, _ in seen("PATCH", path, patch)} == expected


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ({"op": "replace", "path": "/msisdn", "value": "12345"}, ("ue", "msisdn-12345", "/0/value")),
        ({"op": "test", "path": "/externalId", "value": "a@b"}, ("ue", "extid-a@b", "/0/value")),
        ({"op": "add", "path": "/addedMsisdns/-", "value": "12345"}, ("ue", "msisdn-12345", "/0/value")),
        ({"op": "add", "path": "/x", "value": [{"gpsi": UE}]}, ("ue", UE, "/0/value/0/gpsi")),
        (
            {"op": "add", "path": "/ueIpAddr/ipv4Addr", "value": "10.0.0.1"},
            ("address", "10.0.0.1", "/0/value"),
        ),
        ({"op": "add", "path": f"/x/{UE}", "value": 1}, ("ue", UE, "/0/value")),
        ({"op": "remove", "path": "/dnn"}, ("dnn", None, "/0/path")),
        (
            {"op": "replace", "path": "/revocationNotifUri", "value": "http://a/"},
            ("callback", "http://a/", "/0/value"),
        ),
    ],
)
def test_a_json_patch_is_read_by_path_and_value(step, expected):
    assert seen("PATCH", MONITORING + "/1", [step]) == {expected}


@pytest.mark.parametrize(
    ("step", "pointer"),
    [
        ({"op": "copy", "from": "/mtcProviderId", "path": "/msisdn"}, "/0/path"),
        ({"op": "move", "from": "/x", "path": "/ueIpAddr/ipv4Addr"}, "/0/path"),
        ({"op": "copy", "from": "/notificationDestination", "path": "/x"}, "/0/from"),
        ({"op": "move", "from": "/x", "path": ""}, "/0/path"),
        ({"op": "replace", "path": "/snssai/sst", "value": 2}, "/0/path"),
        ({"op": "replace", "path": "/Msisdn", "value": "12345"}, "/0/value"),
        ({"op": "replace", "path": "/x", "Path": "/msisdn", "value": "12345"}, "/0/Path"),
        ({"op": "Replace", "path": "/msisdn", "value": "12345"}, "/0/op"),
        ({"op": "add", "path": "msisdn", "value": "12345"}, "/0/path"),
        ({"op": "add", "path": "/msisdn"}, "/0/value"),
    ],
)
def test_a_json_patch_whose_effect_policy_cannot_see_is_refused(step, pointer):
    assert refusal("PATCH", MONITORING + "/1", [step]) == ("INVALID_BODY", pointer)


def test_sites_of_one_list_stay_valid_as_others_change():
    body = {"externalIds": ["a@b", "c@d", "e@f"], "gpsis": [UE], OTHER: 1}
    first, second, third, only, key = (named.site for named in find(CATALOGUE.apis["3gpp-nidd"], body))
    first.remove()
    third.replace("extid-x@y")
    second.replace("msisdn-12345")
    second.add_beside("supis", ["s"])
    only.remove()
    key.replace(UE)
    assert body == {"externalIds": ["x@y"], "msisdns": ["12345"], "supis": ["s"], UE: 1}


def test_a_site_in_a_json_patch_rewrites_the_patch():
    patch = [
        {"op": "add", "path": "/externalId", "value": "a@b"},
        {"op": "remove", "path": "/x", "value": UE},
    ]
    (named,) = look("PATCH", MONITORING + "/1", patch)
    named.site.replace("msisdn-12345")
    named.site.add_beside("supi", "s")
    assert patch == [
        {"op": "add", "path": "/msisdn", "value": "12345"},
        {"op": "add", "path": "/supi", "value": "s"},
        {"op": "remove", "path": "/x"},
    ]


def test_a_site_in_a_query_rewrites_the_query():
    queries = []
    first, _ = look("GET", f"{PARAMETERS}?a=%7e&gpsis={UE},{OTHER}", rewritten=queries.append)
    first.site.replace("extid-a&b@c")
    assert queries == [f"a=%7e&gpsis=extid-a%26b@c,{OTHER}"]


def test_in_a_reply_misspelt_members_count_and_nonsense_does_not():
    reply = [{"GPSI": UE, "msisdn": "+12345", "gpsis": 7, "snssai": "x", "self": "/a"}]
    found = [(named.kind, named.value) for named in find(CATALOGUE.apis["3gpp-nidd"], reply)]
    assert found == [(Kind.UE, UE), (Kind.UE, "msisdn-12345"), (Kind.LINK, "/a")]


NAMES = st.sampled_from(
    "gpsi gpsis snssai sst dnn ueIpAddr ipv4Addr tgtUe analyEventsSubs 5gLanParams pfdDatas monitoringType "
    f"listUeAddrs multiModDatFlows sliceUsgCtrlData self addedMsisdns mbsSession shape 0 - x {UE}".split()
)
VALUES = st.recursive(
    st.sampled_from([None, True, 1, "", UE, "12345", "10.70.0.5"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=6,
)
POINTERS = st.lists(NAMES, min_size=1, max_size=3).map(lambda names: "/" + "/".join(names))
VERBS = st.sampled_from(["add", "remove", "replace", "test", "move"])
STEPS = st.fixed_dictionaries({"op": VERBS, "path": POINTERS, "from": POINTERS, "value": VALUES})
WITH_BODIES = [each for api in CATALOGUE.apis.values() for each in api.operations if each.media_types]


@settings(max_examples=150)
@given(VALUES | st.lists(STEPS, min_size=1, max_size=2))
def test_no_body_raises_anything_but_a_problem(document):
    for operation in WITH_BODIES:
        body = copy.deepcopy(document)
        find(operation.api, body)
        with suppress(Problem):
            faults = check_body(operation, {}, body, lenient=True).faults
            for named in examine(operation, {}, "", body, faults=faults):
                if named.site and named.kind is Kind.UE and named.value:
                    named.site.replace("extid-a@b")
                    named.site.add_beside("supi", "s")
