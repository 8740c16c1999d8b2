"""What the APIs through the PCF, NWDAF, TSCTSF, AAnF and UCMF do beyond `test_mapped_apis.py`."""

import pytest

from tests.backend.conftest import whole_core
from tests.backend.rig import ONE, TWO, UES, Inbox, Rig, policy, refused
from tests.backend.rows import GROUP
from tests.backend.rows.other_functions import (
    ANALYTICS,
    ASTI,
    MODEL,
    NETWORK,
    PERIOD,
    RACS,
    TIME_SYNC,
    analytics,
    event,
    time_sync,
)
from tests.backend.rows.pcf import AM_POLICY, BDT, PDTQ, TAIS, WINDOW, am_events, am_policy, bdt, pdtq
from tests.harness import GPSI, eventually

AKMA, UE_ADDRESS = "/3gpp-akma/v1/retrieve", "/3gpp-ue-address/v1/retrieve"
FETCH = "/3gpp-analyticsexposure/v1/video-co/fetch"
RESULTS = {
    "UE_MOBILITY": "ueMobilityInfos",
    "UE_COMM": "ueCommInfos",
    "ABNORMAL_BEHAVIOR": "abnormalInfos",
    "CONGESTION": "congestInfos",
    "NETWORK_PERFORMANCE": "nwPerfInfos",
}


@pytest.fixture(scope="module")
def denying_rig(tmp_path_factory):
    """TWO is denied by its external id, so no request by its MSISDN or its group shows that."""
    directory = tmp_path_factory.mktemp("exposure")
    listed = directory / "known.csv"
    rows = [f"{ue.supi},{ue.msisdn},{ue.external_id}" for ue in UES[:3]]
    listed.write_text("\n".join(["supi,msisdn,external_id", *rows, ""]))
    deny = [{"ues": [TWO.gpsis[1]]}, {"dnns": ["ims"], "apis": ["3gpp-ue-address"]}]
    rules = policy(deny=deny)
    rules["afs"]["other-co"]["allow"] = [{"apis": ["*"]}]
    identities = {"type": "file", "subscribers": str(listed)}
    with Rig(directory, options=whole_core, policy=rules, identities=identities) as rig:
        yield rig


@pytest.fixture
def rig(denying_rig):
    with denying_rig.case():
        yield denying_rig
        for url in denying_rig.made:
            denying_rig.af.delete(url)
        documents = denying_rig.world.documents.items
        for path in [path for path in documents if "policies/" in path]:  # the PCF has no DELETE for these
            del documents[path]


@pytest.fixture
def create(rig):
    def post(collection, body):
        reply = rig.af.post(collection, json=body)
        assert reply.status_code == 201, reply.text
        rig.made.append(reply.headers["location"])
        return reply.headers["location"]

    return post


@pytest.fixture(autouse=True)
def _nothing_made_yet(denying_rig):
    denying_rig.made = []


def test_a_transfer_policy_is_selected_and_chosen_anew_after_a_warning(rig, create):
    inbox = rig.inbox(BDT)
    url = create(BDT, bdt(inbox.url) | {"referenceId": "another-afs"})
    asked, given = rig.only("documents")["bdtReqData"], rig.only("documents")["bdtPolData"]
    assert (asked["nwAreaInfo"], asked["numOfUes"], asked["warnNotifReq"]) == (TAIS, 5, True)
    read = rig.af.get(url).json()
    assert read["referenceId"] == given["bdtRefId"]
    assert read["transferPolicies"][1] == {
        "bdtPolicyId": 2,
        "ratingGroup": 1,
        "timeWindow": WINDOW,
        "maxDownlinkBandwidth": 2_000_000,
    }
    assert refused(rig.patch(url, {"selectedPolicy": 7})) == (400, "INVALID_BODY", "/selectedPolicy")
    assert rig.patch(url, {"selectedPolicy": 2}).status_code == 200
    candidate = {"transPolicyId": 2, "ratingGroup": 9, "recTimeInt": WINDOW}
    assert (
        rig.callback(asked["notifUri"], {"bdtRefId": given["bdtRefId"], "candPolicies": [candidate]}) == 204
    )
    offered = inbox.wait(1)[0]["candPolicies"]
    assert rig.patch(url, {"selectedPolicy": 2}).json()["transferPolicies"] == offered
    assert [seen.json["bdtPolData"] for seen in rig.sent("PATCH")] == [{"selTransPolicyId": 2}] * 2
    assert refused(rig.af.put(url, json=read | {"numberOfUEs": 6}))[:2] == (403, "MODIFICATION_NOT_ALLOWED")


def test_a_planned_transfer_warns_only_while_asked_to(rig, create):
    inbox = rig.inbox(PDTQ)
    url, held = create(PDTQ, pdtq(inbox.url)), rig.only("documents")
    for number, enabled in ((3, False), (4, True)):
        assert rig.patch(url, {"warnNotifEnabled": enabled}).status_code == 200
        news = {
            "pdtqRefId": held["pdtqRefId"],
            "candPolicies": [{"pdtqPolicyId": number, "recTimeInt": WINDOW}],
        }
        assert rig.callback(held["notifUri"], news) == 204
    assert inbox.wait(1) == [news]


def test_an_equivalent_policy_of_another_af_is_not_adopted(rig):
    rig.fail("POST", "bdtpolicies", 303, b"")
    assert rig.af.post(BDT, json=bdt(rig.inbox(BDT).url)).status_code == 409


def test_am_policy_events_come_and_go_as_a_resource_of_their_own(rig, create):
    inbox = rig.inbox(AM_POLICY)
    url = create(AM_POLICY, {"gpsi": GPSI, "highThruInd": True})
    made = rig.af.put(f"{url}/events-subscription", json=am_events(inbox.url))
    assert (made.status_code, made.headers["location"]) == (201, f"{url}/events-subscription")
    assert made.json() == rig.af.get(url).json()["evSubscs"] == am_events(inbox.url)
    assert rig.af.put(f"{url}/events-subscription", json=am_events(inbox.url)).status_code == 200
    reports = [{"event": "SAC_CH", "appliedCov": {"tacList": ["000001"]}}]
    assert rig.callback(rig.only("documents")["evSubsc"]["eventNotifUri"], {"repEvents": reports}) == 204
    assert inbox.wait(1) == [{"appAmContextId": url.rpartition("/")[2], "repEvents": reports}]
    assert rig.af.delete(f"{url}/events-subscription").status_code == 204
    assert "evSubsc" not in rig.only("documents")


def test_am_policy_events_given_at_the_start_can_be_deleted_and_the_pcf_can_end_it(rig, create):
    url = create(AM_POLICY, am_policy(rig.inbox(AM_POLICY).url))
    assert rig.af.delete(f"{url}/events-subscription").status_code == 204
    ending = {"appAmContextId": "1", "termCause": "UE_DEREGISTERED"}
    assert rig.callback(rig.only("documents")["termNotifUri"], ending) == 204
    assert rig.af.get(url).status_code == 404
    eventually(lambda: rig.held() == 0)


@pytest.mark.parametrize(("name", "member"), RESULTS.items())
def test_analytics_are_fetched_and_reported(rig, create, name, member):
    fetched = rig.af.post(FETCH, json=event(name) | {"analyRep": PERIOD, "suppFeat": "FF"})
    assert fetched.status_code == 200, fetched.text
    assert fetched.json()[member]
    assert "internet" not in fetched.text
    inbox = rig.inbox(ANALYTICS)
    create(ANALYTICS, analytics(inbox.url, event(name)))
    assert rig.happen("move") == [204]
    (report,) = inbox.wait(1)[0]["analyEventNotifs"]
    assert (report["analyEvent"], len(report[member])) == (name, 1)
    if name == "ABNORMAL_BEHAVIOR":
        assert report[member][0]["gpsis"] == [GPSI]


def test_the_filters_of_a_fetch_reach_the_nwdaf(rig):
    asked = event("ABNORMAL_BEHAVIOR", excepIds=["UNEXPECTED_WAKEUP"], appIds=["video"], **NETWORK)
    assert rig.af.post(FETCH, json=asked | {"suppFeat": "4"}).status_code == 200
    target = rig.sent("GET", "/analytics")[0].target
    assert all(text in target for text in ("UNEXPECTED_WAKEUP", "video", "dnns", "snssais", ONE.supi))
    reply = rig.af.post(FETCH, json=event("UE_MOBILITY", appIds=["video"]))
    assert refused(reply) == (400, "UNSUPPORTED_MEMBER", "/analyEventFilter/appIds")


@pytest.mark.parametrize(
    "target",
    [{"gpsi": TWO.gpsis[0]}, {"gpsi": UES[2].gpsis[0]}, {"exterGroupId": GROUP}, {"anyUeInd": True}],
    ids=str,
)
def test_no_analytics_on_a_subscriber_outside_the_grant(rig, target):
    asked = event("UE_MOBILITY", target)
    assert rig.af.post(FETCH, json=asked).status_code in (403, 404)
    assert rig.af.post(ANALYTICS, json=analytics(rig.inbox(ANALYTICS).url, asked)).status_code in (403, 404)
    assert not [seen for seen in rig.tap.seen if "nnwdaf" in seen.path]


def test_time_sync_reports_on_a_group_leave_a_denied_member_out(rig, create):
    inbox = rig.inbox(TIME_SYNC)
    url = create(TIME_SYNC, body := time_sync(inbox.url, exterGroupId=GROUP, **NETWORK))
    assert refused(rig.af.put(url, json=body | {"repPeriod": 5})) == (
        403,
        "MODIFICATION_NOT_ALLOWED",
        "/repPeriod",
    )
    able = [{"instanceTypes": ["BOUNDARY_CLOCK"]}]
    node = {"upNodeId": 1, "gmCapables": ["PTP"]}
    ues = {ue.supi: {"supi": ue.supi, "ptpCaps": able} for ue in (ONE, TWO)}
    news = {"event": "AVAILABILITY_FOR_TIME_SYNC_SERVICE", "timeSyncCapas": [node | {"ptpCapForUes": ues}]}
    assert rig.callback(rig.only("documents")["subsNotifUri"], {"eventNotifs": [news]}) == 204
    (reported,) = inbox.wait(1)[0]["eventNotifs"][0]["timeSyncCapas"]
    assert reported == node | {"ptpCapForUes": {GPSI: {"gpsi": GPSI, "ptpCaps": able}}}


def test_a_ptp_instance_lives_within_its_subscription(rig, create):
    inbox, parent = Inbox(rig, "ptp-instance"), create(TIME_SYNC, time_sync(rig.inbox(TIME_SYNC).url))
    ports = [{"gpsi": GPSI, "ptpEnable": True}, {"n6Ind": True, "logSyncInter": -3}]
    instance = {"instanceType": "BOUNDARY_CLOCK", "protocol": "ETH", "ptpProfile": "p", "portConfigs": ports}
    body = {
        "upNodeId": 1,
        "timeDom": 0,
        "reqPtpIns": instance,
        "configNotifId": "c",
        "configNotifUri": inbox.url,
    }
    collection = f"{parent}/configurations"

    def held():
        return [each for each in rig.world.documents.items.values() if "timeDom" in each]

    for member, value in (
        ("clkQltDetLvl", "ACCEPT_INDICATION"),
        ("reqPtpIns", instance | {"portConfigs": [[]]}),
    ):
        assert rig.af.post(collection, json=body | {member: value}).status_code == 400
    rig.fail("POST", "configurations", 403, {"status": 403})
    assert rig.af.post(collection, json=body).status_code == 403
    first, second = create(collection, body), create(collection, body | {"timeDom": 1})
    assert held()[0]["reqPtpIns"]["portConfigs"] == ports
    assert rig.af.put(first, json=body | {"gmPrio": 3}).status_code == 200
    assert refused(rig.af.put(first, json=body | {"upNodeId": 2}))[:2] == (403, "MODIFICATION_NOT_ALLOWED")
    assert rig.af.delete(second).status_code == 204
    assert rig.af.get(collection).json() == [rig.af.get(first).json()] == [body | {"gmPrio": 3}]
    assert [each["gmPrio"] for each in held()] == [3]
    state = {"stateNwtt": True, "stateOfDstts": [{"supi": ue.supi, "state": True} for ue in (ONE, TWO)]}
    assert rig.callback(held()[0]["configNotifUri"], {"stateOfConfig": state}) == 204
    ours = {"stateOfNwtt": True, "stateOfDstts": [{"gpsi": GPSI, "state": True}]}
    assert inbox.wait(1) == [{"configNotifId": "c", "stateOfConfig": ours}]
    assert rig.af.delete(parent).status_code == 204
    assert rig.held() == 0


def test_asti_tells_for_whom_it_is_on(rig, create):
    other = UES[3].gpsis[0]
    create(ASTI, {"gpsis": [GPSI], "asTimeDisParam": {"asTimeDisEnabled": True}})
    status = rig.af.post(f"{ASTI}/retrieve", json={"gpsis": [GPSI, other]})
    assert status.json() == {"activeUes": [{"gpsi": GPSI}], "inactiveUes": [other]}


def test_a_racs_id_belongs_to_one_af(rig, create):
    url = create(RACS, {"racsConfigs": {"a1": MODEL}})
    theirs, same = RACS.replace("video-co", "other-co"), {"racsConfigs": {"A1": MODEL | {"racsId": "A1"}}}
    assert refused(rig.other.post(theirs, json=same)) == (409, "RACS_ID_DUPLICATED", "/racsConfigs/A1")
    own = rig.other.post(theirs, json={"racsConfigs": {"b2": MODEL | {"racsId": "b2"}}}).headers["location"]
    assert rig.other.put(own, json=same).status_code == 409
    assert rig.af.delete(url).status_code == 204
    assert rig.other.put(own, json=same).status_code == 200
    assert rig.other.delete(own).status_code == 204


def test_a_racs_change_that_the_ucmf_takes_in_part_is_undone(rig, create):
    url = create(RACS, {"racsConfigs": {"a1": MODEL}})
    report = {"racsReports": {"1": {"racsIds": ["b2"], "failureCode": "RACS_ID_DUPLICATED"}}}
    rig.fail("PUT", "provisionings", 200, {"racsConfigs": {"a1": MODEL}} | report, after=True)
    reply = rig.af.put(url, json={"racsConfigs": {"a1": MODEL, "b2": MODEL | {"racsId": "b2"}}})
    assert refused(reply) == (409, "RACS_ID_DUPLICATED", "/racsConfigs/b2")
    assert rig.only("documents") == {"racsConfigs": {"a1": MODEL}}


def key_of(rig, number, **members):
    return rig.af.post(AKMA, json={"afId": "video-co", "aKId": f"key-{number}@core.example", **members})


def test_an_akma_key_comes_with_an_external_id_unless_it_is_anonymous(rig):
    named, anonymous = key_of(rig, 1).json(), key_of(rig, 1, anonInd=True).json()
    assert (named["gpsi"], anonymous.keys()) == (ONE.gpsis[1], {"kaf", "expiry"})
    assert named["kaf"] == anonymous["kaf"]
    assert key_of(rig, 4).json().keys() == {"kaf", "expiry"}  # only the UDM knows it, and by no external id
    assert key_of(rig, 1, afId="other-co").status_code == 403


@pytest.mark.parametrize("anonymous", [False, True])
def test_the_key_of_a_denied_or_foreign_subscriber_looks_like_none(rig, anonymous):
    rig.fail("POST", "key-1@", 200, {"kaf": "00", "expiry": WINDOW["stopTime"]})  # it does not say whose
    replies = [key_of(rig, number, anonInd=anonymous) for number in (1, 2, 3, 99)]
    assert {(*refused(reply), reply.json()["detail"]) for reply in replies} == {
        (403, "K_AKMA_NOT_PRESENT", replies[-1].json()["detail"])
    }


def address_of(rig, ue):
    return rig.af.post(UE_ADDRESS, json={"afId": "video-co", "gpsi": ue.gpsis[0]})


def test_a_ues_addresses_go_only_to_an_af_that_may_reach_the_session(rig):
    assert address_of(rig, ONE).json() == {"ueIpAddrs": [{"ipv4Addr": ONE.ipv4}]}
    for ue in UES[1:4]:  # denied, not granted, in an IP domain that is not granted
        assert address_of(rig, ue).status_code in (403, 404)
    binding = {"supi": ONE.supi, "ipv4Addr": ONE.ipv4, **NETWORK}
    for change in ({"dnn": "ims"}, {"dnn": None}, {"supi": TWO.supi}):
        rig.fail("GET", "pcfBindings", 200, binding | change)
        assert refused(address_of(rig, ONE)) == (404, "PDU_SESSION_NOT_AVAILABLE"), change


@pytest.mark.parametrize(
    ("url", "body"),
    [
        (AKMA, {"afId": "video-co", "aKId": "key-1@core.example"}),
        (UE_ADDRESS, {"afId": "video-co", "gpsi": GPSI}),
        (f"{ASTI}/retrieve", {"gpsis": [GPSI]}),
        (FETCH, event("UE_COMM", appIds=["video"])),
    ],
)
def test_a_custom_operation_refuses_unknown_and_malformed_members(whole_core_rig, url, body):
    rig, before = whole_core_rig, len(whole_core_rig.tap.seen)
    assert refused(rig.af.post(url, json=body | {"extra": 1})) == (400, "UNSUPPORTED_MEMBER", "/extra")
    for member in body:
        for value in ([[]], {"appIds": [None]}, 7, None):
            assert rig.af.post(url, json=body | {member: value}).status_code == 400, (member, value)
    assert rig.tap.seen[before:] == []
