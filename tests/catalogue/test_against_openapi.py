"""The catalogue against 3GPP's files. A new member that looks sensitive fails here until it is decided."""

import json
import re
from urllib.parse import quote

import pytest

from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.catalogue.members import Finder, find
from nefgate.gateway.inspection.examine import examine
from nefgate.policies.request import Kind
from tests.catalogue.openapi_walk import (
    RELEASES,
    all_schemas,
    nest,
    northbound,
    operations,
    request_schemas,
    walk,
)
from tests.harness import shared

CATALOGUE = load_catalogue()
INTERNAL = "internal"
TARGETS = {Kind.UE, Kind.GROUP, Kind.ADDRESS}
releases = pytest.mark.parametrize("release", RELEASES)
recent_releases = pytest.mark.parametrize("release", RELEASES[1:])

# By 3GPP's type: what it must be taken for, and a value.
BY_TYPE = {
    "Gpsi": (Kind.UE, "msisdn-491700000001"),
    "Msisdn": (Kind.UE, "491700000001"),
    "ExternalId": (Kind.UE, "one@video.example"),
    "ExternalGroupId": (Kind.GROUP, "fleet@video.example"),
    "ExtGroupId": (Kind.GROUP, "extgroupid-fleet@video.example"),
    "ImsPublicId": (Kind.UE, "tel:+491700000001"),
    "Supi": (INTERNAL, "x"),
    "GroupId": (INTERNAL, "x"),
    "Pei": (INTERNAL, "x"),
    "Ipv4Addr": (Kind.ADDRESS, "10.70.0.5"),
    "Ipv6Addr": (Kind.ADDRESS, "2001:db8::5"),
    "Ipv6Prefix": (Kind.ADDRESS, "2001:db8::/64"),
    "MacAddr48": (Kind.ADDRESS, "02-00-00-00-00-2a"),
    "IpAddr": (Kind.ADDRESS, {"ipv4Addr": "10.70.0.5"}),
    "Dnn": (Kind.DNN, "internet"),
    "Snssai": (Kind.SLICE, {"sst": 1}),
    "AfId": (Kind.AF_ID, "video-co"),
    "MonitoringType": (Kind.MONITORING_TYPE, "ROAMING_STATUS"),
}
URL_TYPES = {"Link", "Uri", "Url", "AbsoluteUrl"}
# For members of no telling type.
BY_NAME = {
    r"any[A-Z].*": (Kind.ANY_UE, True),
    r"imsEventType": (Kind.ANY_UE, "NON_SUBSCRIBER_SPECIFIC"),
    r"roamUe.*": (Kind.ANY_UE, {}),
    r"(.*AfId|afIds?|scsAsId)": (Kind.AF_ID, "video-co"),
    r"afServiceId": (Kind.AF_SERVICE_ID, "video"),
    r"(?i:.*qosRef(erence)?s?)|altSerReqs": (Kind.QOS_REFERENCE, "gold"),
    r"externalId": BY_TYPE["ExternalId"],
    r"dataNetworkName": BY_TYPE["Dnn"],
    r"(?i:.*(gpsi|supi|imsi|msisdn|ueid|userid|groupid|layerid|devid|addr|callback|ur[il]s?$).*)": (
        "undecided",
        "x",
    ),
}

# Members that look like one of those and are not, by `name`, `Type.name` or `parent/name`. `*` is any name.
HARMLESS = {
    "a server, router or multicast source": """
        aaaIpv4Addr aaaIpv6Addr acsIpv4Addr acsIpv6Addr comEasIpv4Addr comEasIpv6Addr destIpAddr sourceIpAddr
        dnsServIpAddr easIpAddrs ecsIpAddressList EasServerAddress.ip AddrFqdn.ipAddr multicastV4Addr
        multicastV6Addr srcIpv4Addr srcIpv6Addr scefMessageDeliveryIPv4 scefMessageDeliveryIPv6
        remoteIpv4Addr remoteIpv6Addr RouteInformation.* TunnelAddress.* AddressList.* DddTrafficDescriptor.*
        afEgressTunAddr/* mbStfIngressTunAddr/* mbStfListenAddr/*
    """,
    "part of a filter inside the session of a UE that is named elsewhere": "EthFlowDescription.*",
    "a record of past media traffic, which names no subscriber to the network": """
        EndpointAddress.* ueIdentification userIdentity notficationURL mediaPlayerEntryUrl referer url
    """,
    "a URL that the network never calls for the AF, and that is no resource of the NEF": """
        acsUrl authorizationURL conformanceProfile ecsUriList extServiceIds fDTInstanceLocator fecScheme
        mbsUserServiceAnmtUrl mediaEntryPointLocator metricType objDistrBaseUri objDistrUri objectLocator
        objRepairUri objRepBaseUri recordType reportingFormat servClass serviceClass serviceLocators
        sessionDescriptionLocator sessionDescriptionURI Pfd.urls
    """,
    "in an error, which conceal rewrites": "ProblemDetails.* AccessTokenErr.* type instance",
    "chooses among networks, not UEs": "anyPlmnInd",
    "a label for traffic in a UE's route selection policy": "connGroupId",
    "a place": "civicAddress",
    "an application's own name for a device, which only the network can tie to a subscriber": """
        appLayerId applicationlayerId relAppLayerId relatedApplicationlayerId non3gppDevId
        servLevelDevId servLevelDevIds
    """,
    "says what the network did, and asks for nothing": """
        appliedQosRef monitoringEventReport/afServiceId monitoringEventReports/afServiceId
        addnMonEventReports/afServiceId
    """,
    "a multicast announcement for UEs to read": "DistributionSessionDescription.dataNetworkName",
}
HARMLESS_NAMES = {name for names in HARMLESS.values() for name in names.split()}


def candidate(name, schema, parent=None):
    """What the member should be taken for, and a value for it; None if nothing suggests a role."""
    if name in ("objAcqIds", "objIngUri"):
        return Kind.CONTACT, "https://af.example/"
    if name == "measureEndpointAddr":
        return Kind.CONTACT, {"ipv4Addr": "192.0.2.1"}
    if parent == ("upLocRepAddrAf",):
        return Kind.CONTACT, "af.example"
    types = {re.sub(r"R[mo]$", "", each) for each in schema.types()}
    for known, answer in BY_TYPE.items():
        if known in types:
            return answer
    if types & URL_TYPES:
        return Kind.CALLBACK if re.search(r"(?i)notif", name) else Kind.LINK, "https://af.example/"
    for pattern, (kind, value) in BY_NAME.items():
        if re.fullmatch(pattern, name) and (kind != "undecided" or schema.data.get("type") == "string"):
            return kind, value
    return None


def spellings(path, owner):
    names = [step for step in path if step not in ("[]", "{}")]
    *_, parent, name = ["", *names]
    return {name, f"{owner}.{name}", f"{owner}.*", f"{parent}/{name}", f"{parent}/*"}


def plausible(schema):
    simple = {"string": "x", "boolean": True, "integer": 1, "number": 1}
    branch = next(schema.branches(), schema)
    return simple.get(schema.data.get("type") or branch.data.get("type"), {})


def test_the_catalogue_has_the_operations_of_every_release_and_no_other():
    listed = set()
    for name, version, root in (each for release in RELEASES for each in northbound(release)):
        api = CATALOGUE.apis[name]
        assert api.version == version
        for method, template, operation, _ in operations(root):
            path = api.root + re.sub(r"\{\w+\}", "x", template)
            ours = api.operations[0] if api.to_af else CATALOGUE.resolve(method, path)[0]
            assert (ours.method, ours.template.rstrip("/")) == (method, template.rstrip("/"))
            assert set(request_schemas(operation)) <= set(ours.media_types)
            assert bool(request_schemas(operation)) == bool(ours.media_types)
            assert ours.creates == ("201" in operation.data["responses"]), path
            assert ours.lists == (method == "GET" and not template.endswith("}")), path
            assert ours.af_param == next(iter(re.findall(r"\{(afId|scsAsId)\}", template)), None)
            listed.add(ours)
    assert listed == {operation for api in CATALOGUE.apis.values() for operation in api.operations}


@releases
def test_every_sensitive_member_is_seen_or_known_to_be_harmless(release):
    wrong, decided = set(), 0
    for name, _, root in northbound(release):
        api, seen = CATALOGUE.apis[name], set()
        schemas = [schema for _, _, operation, _ in operations(root) for schema in all_schemas(operation)]
        for path, owner, member in (found for schema in schemas for found in walk(schema, seen)):
            shape, element = member.element()
            kind, value = candidate(path[-1], element, path[-2:-1]) or (None, plausible(element))
            harmless = bool(spellings(path, owner) & HARMLESS_NAMES)
            whole = {"snssai", "altSnssai", "hSnssai", "roamUeNetDescs", "roamUePlmnIds"} & set(path[:-1])
            if whole or owner in ("IpAddr", "Snssai", "AccessTokenReq"):
                continue  # decided as a whole
            finder = Finder(api.members)
            finder.walk(nest((*path, shape) if shape else path, value))
            got = {INTERNAL} if finder.internal else {n.kind for n in finder.named if n.value is not None}
            decided += bool(got)
            if finder.faults or got != ({kind} if kind and not harmless else set()):
                wrong.add(f"{name} {owner}.{path[-1]}: {kind} taken for {got}, {finder.faults}")
    assert not wrong, "\n".join(sorted(wrong))
    assert decided > 80


@releases
def test_every_query_parameter_that_names_a_ue_is_seen(release):
    for name, _, root in northbound(release):
        for method, template, _, parameters in operations(root):
            for parameter in (each for each in parameters if each.data["in"] != "path"):
                encoded = "content" in parameter.data
                holder = parameter.items("content")[0][1] if encoded else parameter
                answer = candidate(parameter.data["name"], holder["schema"].element()[1])
                if answer is None:
                    assert parameter.data["name"] in ("ip-domain", "supp-feat", "external-app-ids")
                    continue
                kind, value = answer
                text = json.dumps([value]) if encoded else value if type(value) is str else json.dumps(value)
                operation, params = CATALOGUE.resolve(
                    method, f"/{name}/v1{template.format(afId='a', scsAsId='a')}"
                )
                named = examine(operation, params, f"{parameter.data['name']}={quote(text)}", None)
                assert [(each.kind, each.pointer) for each in named] == [(kind, parameter.data["name"])]


def has_member(schema, path):
    for step in path:
        if (schema := schema.element()[1] if step == "*" else schema.members().get(step)) is None:
            return False
    return True


def test_a_narrowing_member_is_one_that_the_schema_of_some_release_has():
    wanted, found = set(), set()
    for name, _, root in (each for release in RELEASES[1:] for each in northbound(release)):
        ours = {(each.method, each.template): each for each in CATALOGUE.apis[name].operations}
        for method, template, operation, _ in operations(root):
            if method not in ("POST", "PUT"):
                continue
            entry, body = ours[method, template], request_schemas(operation)["application/json"]
            paths = [path for paths in entry.narrowing.values() for path in paths]
            paths += [path for _, path in entry.parts]
            for path in [*paths, *((member,) for member in (*entry.required, *entry.references))]:
                wanted.add((name, entry.name, path))
                if has_member(body, path):
                    found.add((name, entry.name, path))
    assert wanted == found


@recent_releases
def test_a_target_narrows_under_each_name_that_it_has_had(release):
    renamed = {
        "3gpp-musa": {"tgtUes", "tgtUeIds", "tgtUeIps"},
        "3gpp-mbs-group-msg": {"externalGroupId", "extGroupId"},
    }
    for name, _, root in northbound(release):
        if name in renamed:
            (post,) = (each for method, _, each, _ in operations(root) if method == "POST")
            members = request_schemas(post)["application/json"].members()
            kinds = {key: (candidate(key, each.element()[1]) or [None])[0] for key, each in members.items()}
            targets = {key for key, kind in kinds.items() if kind in TARGETS}
            (create,) = (each for each in CATALOGUE.apis[name].operations if each.creates)
            assert targets and targets <= set(create.flat[Kind.UE]) == renamed[name]


# Release 19's types that no file at hand defines, so that the walk cannot look inside them.
MAY_CHOOSE_UES = {"AIoTDevices", "ImsSessionInfo", "VflInferAnaSub", "VflTrainingSub"}
DETAILS_OF_A_REQUEST = """
    5GVnGroupCommunicationType AfAsTimeDistributionParam AfHeaderHandlingControlInfo CagProvisionInformation
    DelayMeasurementProtocol EcsAuthMethod ImsEventConfiguration ImsReportingOptions MpxMediaInfo NotifCapType
    OnPathN6SigInfo RcdProperties RelatedUe Rslppi RttFlowReference SignalStormReq SupportedPlmn
"""
REPORTS = """
    ImsEvent ImsEventReportInfo SignalStormInfo TraffRouteReqOutcome
    UeNatMappingInfo VflInferResult VflTrainingNotify
"""


def test_a_request_that_may_choose_ues_in_an_unknown_type_is_one_for_any_ue():
    met = set()
    for name, _, root in northbound("rel-19"):
        ours = {(each.method, each.template): each for each in CATALOGUE.apis[name].operations}
        for method, template, operation, _ in operations(root):
            if method in ("POST", "PUT"):
                found = walk(request_schemas(operation)["application/json"], set())
                elements = (member.element()[1] for _, _, member in found)
                unknown = {each.names[-1] for each in elements if each.unknown}
                if unknown & MAY_CHOOSE_UES:
                    assert Kind.UE in ours[method, template].never_narrowed, name
                met |= unknown
    assert met == {*MAY_CHOOSE_UES, *DETAILS_OF_A_REQUEST.split(), *REPORTS.split()}


# Bodies whose UE, DNN or slice is an optional detail: without it they do not reach more subscribers.
NOT_WIDENED = {
    "3gpp-bdt": {Kind.UE},
    "3gpp-ecs-address remove-ecsaddr": {Kind.DNN, Kind.SLICE},  # it removes only what the AF has made
    "3gpp-eas-deployment": {Kind.UE},
    "3gpp-group-message-delivery-mb2 delivery-via-mbms": {Kind.UE},  # the allocation's group applies
    "3gpp-monitoring-event": {Kind.DNN, Kind.SLICE},  # decided by the monitoring type
}


@recent_releases
def test_a_body_that_can_name_a_ue_dnn_or_slice_is_expected_to(release):
    for name, _, root in northbound(release):
        api = CATALOGUE.apis[name]
        ours = {(each.method, each.template): each for each in api.operations}
        for method, template, operation, _ in operations(root):
            if method in ("POST", "PUT") and not api.to_af:
                entry, kinds = ours[method, template], set()
                for member, schema in request_schemas(operation)["application/json"].members().items():
                    kind = (candidate(member, schema.element()[1]) or [None])[0]
                    if member not in HARMLESS_NAMES:
                        kinds.add(Kind.UE if kind in TARGETS or member == "tgtUe" else kind)
                noun = entry.name.partition(".")[0]
                excused = NOT_WIDENED.get(name) or NOT_WIDENED.get(f"{name} {noun}", set())
                assert kinds & {Kind.UE, Kind.DNN, Kind.SLICE} <= entry.expected | excused, (name, template)


@recent_releases
def test_the_apis_whose_notifications_are_answered_with_data_are_marked(release):
    for name, _, root in northbound(release):
        api, answered = CATALOGUE.apis[name], False
        for _, _, operation, _ in operations(root):
            callbacks = [
                item["post"] for _, each in operation.items("callbacks") for item in each.data.values()
            ]
            answered |= any("content" in callback["responses"].get("200", {}) for callback in callbacks)
        assert api.answer == ("data" if api.to_af else "optional" if answered else "none"), name


def test_every_api_in_the_tables_of_clause_5_is_in_the_catalogue():
    text = shared("3gpp/text/ts29522-rel18.md").read_text()
    own = text[text.index("Table 5.1-1: API Descriptions") : text.index("## 5.2 Information applicable")]
    reused = text[text.index("Table 5.3-1: Reused APIs") :].partition("## 5.4")[0]
    titles = re.findall(r"(\w+)\s+5\.\d+\s", own) + re.findall(r"\+\s+\|\s+([A-Z]\w+)\s+\|", reused)
    assert len(titles) >= 40
    assert set(titles) <= {api.title for api in CATALOGUE.apis.values()}


def test_a_map_keyed_by_gpsi_names_its_keys():
    report = {"timeSyncCapas": [{"ptpCapForUes": {"msisdn-491700000001": {}}}]}
    (named,) = find(CATALOGUE.apis["3gpp-time-sync"], report)
    assert (named.value, named.site.place) == ("msisdn-491700000001", "key")


@recent_releases
def test_every_dnn_and_slice_deep_in_a_request_is_needed_or_known_to_confine_nothing(release):
    confine_nothing = {"nsiIdInfos", "trafficDesc", "dnnSnssai", "mbsUserServiceAnmt", "immReport"}
    reports = {"eventNotifis", "eventNotifs", "eventReports", "monitoringEventReport", "addnMonEventReports"}
    reports |= {"immReports", "mbsUserServAnmt"}
    confine_nothing |= {"ecsAddrInfo"}  # a criterion for removing the AF's own
    checked = 0
    for name, _, root in northbound(release):
        ours = {(each.method, each.template): each for each in CATALOGUE.apis[name].operations}
        for method, template, operation, _ in operations(root):
            if method not in ("POST", "PUT") or CATALOGUE.apis[name].to_af:
                continue
            entry = ours[method, template]
            needed = {path for paths in entry.narrowing.values() for path in paths}
            needed |= {path for _, path in entry.parts}
            for path, _, member in walk(request_schemas(operation)["application/json"], set()):
                kind = (candidate(path[-1], member.element()[1]) or [None])[0]
                if kind in (Kind.DNN, Kind.SLICE) and path[1:] and not (confine_nothing | reports) & {*path}:
                    steps = tuple("*" if step in ("[]", "{}") else step for step in path)
                    # Where `dnn` is needed, a list of more `dnns` beside it is judged and opens nothing.
                    assert steps in needed or (*steps[:-1], steps[-1].removesuffix("s")) in needed, name
                    checked += 1
    assert checked > 30
