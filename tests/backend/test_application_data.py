"""What the APIs through the UDR do besides keeping a document: reports, lists and removal by criteria."""

import json

import pytest

from tests.backend.conftest import OPTIONS
from tests.backend.rig import ONE, TWO, Rig, policy, refused
from tests.backend.rows import GROUP
from tests.backend.rows.udr import BERLIN, HAMBURG, NETWORK, ROWS, negotiated
from tests.harness import GPSI, eventually
from tests.harness.openapi import schema_errors

BY_API = {row.api.removeprefix("3gpp-"): row for row in ROWS}
PARAMETERS, AM, DNAI, EAS, ECS, APPLYING, IPTV = (
    BY_API[api].collection
    for api in (
        *("service-parameter", "am-influence", "dnai-mapping", "eas-deployment", "ecs-address"),
        *("applying-bdt-policy", "iptvconfiguration"),
    )
)
DELIVERED = "SUCCESS_UE_POL_DEL_SP"


@pytest.fixture(scope="module")
def data_rig(tmp_path_factory):
    rules = policy(deny=[{"ues": [f"msisdn-{TWO.msisdn}"]}])
    rules["afs"]["other-co"] |= {"ues": rules["afs"]["video-co"]["ues"], "any_ue": True}
    directory = tmp_path_factory.mktemp("udr")
    with Rig(directory, options=lambda url: OPTIONS | {"pcf": {"url": url}}, policy=rules) as rig:
        yield rig


@pytest.fixture
def rig(data_rig):
    with data_rig.case():
        yield data_rig
        data_rig.world.documents.items.clear()


def parameters(inbox, **target):
    events = {"subNotifEvents": [DELIVERED, f"UN{DELIVERED}"], "notificationDestination": inbox.url}
    return {"appId": "video", "paramOverUu": "AAEC", **events, **target}


def test_a_delivery_is_reported_but_not_that_to_a_denied_member(rig):
    inbox = rig.inbox(PARAMETERS)
    url = rig.create(PARAMETERS, parameters(inbox, externalGroupId=GROUP))["self"]
    assert [rig.happen("connect", ue) for ue in (TWO, ONE)] == [[204], [204]]
    assert inbox.wait(1) == [[{"subscription": url, "reportEvent": DELIVERED, "gpsis": [GPSI]}]]
    rig.af.delete(url)


def test_a_report_on_another_ue_or_a_malformed_one_reaches_nobody(rig):
    inbox = rig.inbox(PARAMETERS)
    url = rig.create(PARAMETERS, parameters(inbox, ueIpv4=ONE.ipv4))["self"]
    data = rig.only("documents")
    assert (data["supi"], data.get("ueIpv4")) == (ONE.supi, None)
    # The OpenAPI file's `oneOf` accepts only a cause that it does not list.
    failed = {"event": f"UN{DELIVERED}", "supi": ONE.supi, "gpsi": GPSI, "delivFailure": "ANOTHER"}
    for events in (5, [{"event": []}], [{"event": DELIVERED, "supi": TWO.supi}], [failed]):
        assert rig.callback(data["policDelivNotifUri"], {"eventNotifs": events}) == 204
    cause = {"failureCause": "ANOTHER"}
    assert inbox.wait(1) == [[{"subscription": url, "reportEvent": f"UN{DELIVERED}", "eventInfo": cause}]]
    rig.af.delete(url)


def test_service_parameters_are_listed_by_ue(rig):
    inbox = rig.inbox(PARAMETERS)
    named, addressed = (
        rig.create(PARAMETERS, parameters(inbox, **ue)) for ue in ({"gpsi": GPSI}, {"ueIpv4": ONE.ipv4})
    )
    assert rig.af.get(PARAMETERS, params={"gpsis": GPSI}).json() == [named]
    assert rig.af.get(PARAMETERS, params={"ip-addrs": json.dumps([{"ipv4Addr": ONE.ipv4}])}).json() == [
        addressed
    ]
    for resource in (named, addressed):
        rig.af.delete(resource["self"])


def test_the_coverage_outcome_has_the_afs_own_places(rig):
    inbox = rig.inbox(AM)
    url = rig.create(AM, BY_API["am-influence"].examples(inbox.url)[0])["self"]
    rig.happen("connect")
    partly = {"repEvents": [{"event": "SAC_CH", "appliedCov": {"tacList": ["000002"]}}]}
    assert rig.callback(rig.only("documents")["notifUri"], partly) == 204
    assert [body[0]["geoAreas"] for body in inbox.wait(2)] == [[BERLIN, HAMBURG], [HAMBURG]]
    rig.af.delete(url)


@pytest.mark.parametrize(
    "server", [{"easIpAddrs": [{"ipv4Addr": "198.51.100.2"}]}, {"fqdn": "Video.edge-b.example"}]
)
def test_an_af_learns_only_the_dnai_of_its_server(rig, server):
    """Against the files of March 2024: those of December have no member for the DNAI."""
    path = f"/dnai/{next(iter(server))}"
    body = server | {"notifUri": rig.listener.url + path, "notifCorrId": "c", "eventReq": {"immRep": True}}
    with rig.gateway.client("INV42") as client:
        reply = client.post(DNAI, json=body)
        report = reply.json()["immReport"]
        assert [info["dnais"] for info in report["dnaiEasAddrMap"]] == [["edge-b"]]
        assert "monDur" in reply.json()["eventReq"]
        subscription = rig.only("documents")
        for changes in ([{"dnaiEasData": {"dnaiEasInfos": [{"fqdns": 1}]}}], subscription["immReports"]):
            assert rig.callback(subscription["notificationUri"], changes) == 204
        eventually(lambda: [seen.json for seen in rig.listener.requests if seen.path == path] == [report])
        client.delete(reply.headers["location"])
    assert schema_errors("TS29522_DNAIMapping.yaml", "DnaiMapUpdateNotif", report, "rel-18.5") == []


def test_removal_by_criteria_takes_only_the_afs_own(rig):
    servers = {"fqdnPatternList": [{"regex": "eas"}]}
    theirs = rig.create(EAS.replace("video-co", "other-co"), servers | NETWORK, rig.other)
    _, kept = (rig.create(EAS, servers | NETWORK | {"dnn": dnn}) for dnn in ("internet", "ims"))
    remove = "/3gpp-eas-deployment/v1/remove-edis"
    assert rig.af.post(remove, json={"afId": "other-co"}).status_code == 403
    assert rig.af.post(remove, json={"afId": "video-co", "dnnSnssai": {"dnn": "internet"}}).status_code == 204
    assert (rig.af.get(EAS).json(), rig.held()) == ([kept], 2)
    assert rig.af.post(remove, json={"afId": "video-co"}).status_code == 204
    assert (rig.other.get(theirs["self"]).status_code, rig.held()) == (200, 1)
    rig.other.delete(theirs["self"])


def test_ecs_addresses_are_removed_by_criteria(rig):
    first = BY_API["ecs-address"].examples("")[0]
    second = first | {"ecsServerAddr": {"ecsFqdnList": ["other.video.example"]}}
    _, kept = (rig.create(ECS, body) for body in (first, second))
    remove = "/3gpp-ecs-address/v1/remove-ecsaddr"
    assert rig.af.post(remove, json={"afIds": ["video-co"], "ecsAddrInfo": first}).status_code == 204
    assert (rig.af.get(ECS).json(), rig.held()) == ([kept], 1)
    rig.af.delete(kept["self"])


def test_only_an_afs_own_transfer_policy_can_be_applied(rig):
    with negotiated(rig) as first, negotiated(rig) as second:
        body = first | {"gpsi": GPSI, "suppFeat": "0"}
        reply = rig.other.post(APPLYING.replace("video-co", "other-co"), json=body)
        assert refused(reply) == (400, "INVALID_BODY", "/bdtRefId")
        url = rig.create(APPLYING, body)["self"]
        assert refused(rig.patch(url, {"bdtRefId": "another"})) == (400, "INVALID_BODY", "/bdtRefId")
        assert rig.patch(url, second).status_code == 200
        assert [seen.json for seen in rig.sent("PATCH", "bdtPolicyData")] == [second]
        rig.af.delete(url)


def test_a_udr_that_drops_a_member_undoes_the_create(rig):
    rig.fail("PUT", "iptvConfigData", 201, {"afAppId": "tv"}, after=True)
    reply = rig.af.post(IPTV, json=BY_API["iptvconfiguration"].examples("")[0])
    assert refused(reply) == (403, "FEATURE_NOT_AVAILABLE")
    assert rig.held() == 0
