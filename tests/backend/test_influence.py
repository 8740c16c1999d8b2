import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.backend.bodies import FLOW, routing, watching
from tests.backend.conformance import named_errors
from tests.backend.rig import ONE, SLICE, TI, TWO, refused
from tests.harness import GPSI, eventually
from tests.harness.openapi import spec

ROUTE = {"dnai": "edge-c", "routeInfo": {"ipv4Addr": "192.0.2.7", "portNumber": 443}}
SERVERS = [{side: {"ip": {"ipv4Addr": "192.0.2.1"}, "port": 80} for side in ("source", "target")}]
OPTIONAL = {
    "appReloInd": True,
    "addrPreserInd": True,
    "simConnInd": True,
    "simConnTerm": 5,
    "maxAllowedUpLat": 20,
    "sfcIdDl": "firewall",
    "metadata": "YWJj",
    "validGeoZoneIds": ["berlin"],
    "tempValidities": [{"startTime": "2031-01-01T00:00:00Z"}],
}


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ({"gpsi": GPSI}, {"supi": ONE.supi}),
        ({"gpsi": "extid-two@video.example", "anyUeInd": False}, {"supi": TWO.supi}),
        ({"externalGroupId": "fleet@video.example"}, {"interGroupId": "0000000a-001-01-aa"}),
        ({"anyUeInd": True}, {"interGroupId": "AnyUE"}),
    ],
)
def test_a_target_without_an_address_is_translated_and_goes_to_the_udr(rig, target, expected):
    created = rig.create(TI, routing(**target))
    assert rig.only("influence") == routing(**expected)
    uuid.UUID(created["self"].rpartition("/")[2])
    assert rig.af.get(created["self"]).json() == created
    assert rig.af.get(TI).json() == [created]
    assert rig.af.delete(created["self"]).status_code == 204
    assert (rig.held(), rig.af.get(created["self"]).status_code) == (0, 404)


def test_several_groups_and_categories_become_the_cores_own(rig):
    groups = ["fleet@video.example", "vans@video.example"]
    rig.checking, checking = False, rig.checking  # Release 18's schema forgot externalGroupIds in its oneOf
    try:
        created = rig.create(TI, routing(externalGroupIds=groups, extSubscCats=["premium"], tfcCorrInd=True))
    finally:
        rig.checking = checking
    held = rig.only("influence")
    rig.af.delete(created["self"])
    assert held["interGroupIdList"] == ["0000000a-001-01-aa", "0000000c-001-01-cc"]
    assert (held["subscriberCatList"], held["traffCorreInd"]) == (["cat-7"], True)


@pytest.mark.parametrize(
    ("target", "member"),
    [
        ({"ipv4Addr": "10.70.0.1"}, "ueIpv4"),
        ({"ipv6Addr": "2001:db8:1::5"}, "ueIpv6"),
        ({"macAddr": ONE.mac}, "ueMac"),
    ],
)
def test_an_address_goes_through_the_bsf_to_the_pcf(rig, target, member):
    rig.create(TI, routing(**target))
    held = rig.only("sessions")
    assert (held[member], held["supi"], held["sliceInfo"]) == (*target.values(), ONE.supi, SLICE)
    assert held["afRoutReq"] == {"routeToLocs": routing()["trafficRoutes"]}
    assert {seen.version for seen in rig.tap.seen} == {"2"}


def test_every_routing_member_reaches_the_pcf_and_a_put_takes_it_away(rig):
    plain = routing(ipv4Addr="10.70.0.1")
    more = {
        "easIpReplaceInfos": SERVERS,
        "easRedisInd": True,
        "afAckInd": True,
        "tfcCorreInfo": {"tfcCorrId": "x"},
    }
    created = rig.create(TI, watching(rig.inbox(TI), ipv4Addr="10.70.0.1", **OPTIONAL, **more))
    held = rig.only("sessions")
    assert held["afRoutReq"].keys() == {
        *("routeToLocs", "appReloc", "addrPreserInd", "simConnInd", "simConnTerm", "maxAllowedUpLat"),
        *("spVal", "tempVals", "easIpReplaceInfos", "easRedisInd", "upPathChgSub", "tfcCorreInfo"),
    }
    assert held["afRoutReq"]["tfcCorreInfo"] == {"tfcCorrId": "8:video-co:x"}
    assert held["afSfcReq"] == {
        "sfcIdDl": "firewall",
        "metadata": "YWJj",
        "spVal": held["afRoutReq"]["spVal"],
    }
    assert rig.af.put(created["self"], json=plain).status_code == 200
    held = rig.only("sessions")
    assert held["afRoutReq"] == {
        "routeToLocs": plain["trafficRoutes"],
        "appReloc": False,
        "easRedisInd": False,
    }
    assert "afSfcReq" not in held


def test_every_routing_member_reaches_the_udr(rig):
    rig.create(TI, routing(gpsi=GPSI, afAppId=None, trafficFilters=[FLOW], **OPTIONAL))
    area = {"tais": [{"plmnId": {"mcc": "001", "mnc": "01"}, "tac": "000001"}]}
    expected = OPTIONAL | {"validGeoZoneIds": None, "nwAreaInfo": area, "supportedFeatures": "2080080A0"}
    assert rig.only("influence") == routing(supi=ONE.supi, afAppId=None, trafficFilters=[FLOW], **expected)


def test_filters_narrow_the_routing_requirement_at_the_pcf(rig):
    created = rig.create(TI, routing(ipv4Addr="10.70.0.1", afAppId=None, trafficFilters=[FLOW]))
    assert rig.patch(created["self"], {"trafficFilters": [FLOW | {"flowId": 2}]}).status_code == 200
    held = rig.only("sessions")
    assert "afRoutReq" not in held
    assert held["medComponents"]["1"]["medSubComps"] == {"2": {"fNum": 2, "fDescs": FLOW["flowDescriptions"]}}


def test_a_merge_patch_changes_removes_and_keeps(rig):
    created = rig.create(TI, routing(gpsi=GPSI, appReloInd=True, suppFeat="4"))
    patched = rig.patch(created["self"], {"trafficRoutes": [ROUTE], "appReloInd": None}).json()
    assert patched == routing(gpsi=GPSI, trafficRoutes=[ROUTE], suppFeat="4", self=created["self"])
    assert rig.only("influence") == routing(supi=ONE.supi, trafficRoutes=[ROUTE])


def test_a_patch_whose_result_is_invalid_changes_nothing(rig):
    created = rig.create(TI, routing(gpsi=GPSI))
    assert refused(rig.patch(created["self"], {"trafficFilters": [FLOW]})) == (
        400,
        "INVALID_BODY",
        "/trafficFilters",
    )
    assert rig.af.get(created["self"]).json() == created


@pytest.mark.parametrize(
    "change", [{"gpsi": "msisdn-491700000002"}, {"gpsi": None, "anyUeInd": True}, {"dnn": None}]
)
def test_no_update_changes_the_target(rig, change):
    created = rig.create(TI, routing(gpsi=GPSI))
    assert refused(rig.af.put(created["self"], json=routing(**{"gpsi": GPSI} | change)))[:2] == (
        403,
        "MODIFICATION_NOT_ALLOWED",
    )
    assert rig.patch(created["self"], change).status_code in (400, 403)
    assert rig.only("influence") == routing(supi=ONE.supi)


def test_features_are_the_intersection(rig):
    assert rig.create(TI, routing(gpsi=GPSI, suppFeat="FFFC"))["suppFeat"] == "3F7C"
    assert rig.create(TI, routing(gpsi=GPSI))["suppFeat"] == "0"


@pytest.mark.parametrize(
    ("members", "named"),
    [
        ({"candDnaiInd": True}, "/candDnaiInd"),
        ({"portNumber": 80}, "/portNumber"),
        ({"plmnId": {"mcc": "999", "mnc": "99"}}, "/plmnId"),
        ({"tfcCorreInfo": {"corrType": "COMMON_UPF"}}, "/tfcCorreInfo/corrType"),
        ({"trafficRoute": []}, "/trafficRoute"),
        ({"trafficRoutes": [{"dnai": "a", "routeProfile": "b"}]}, "/trafficRoutes/0/routeProfile"),
        ({"easRedisInd": True}, "/easRedisInd"),
        ({"tfcCorrInd": True}, "/tfcCorrInd"),
        ({"afAckInd": True}, "/afAckInd"),
        ({"validGeoZoneIds": ["berlin", "atlantis"]}, "/validGeoZoneIds/1"),
        ({"geoAreas": [{"civicAddress": {"country": "FR"}}]}, "/geoAreas/0"),
    ],
)
def test_what_cannot_be_carried_out_is_refused_by_name(rig, members, named):
    # This AF has no deny rule, for which the UDM would be asked whenever its cached answer has run out.
    theirs, body = TI.replace("video-co", "other-co"), routing(gpsi="msisdn-441700000003", **members)
    assert refused(rig.other.post(theirs, json=body)) == (400, "UNSUPPORTED_MEMBER", named)
    assert rig.tap.seen == []


def test_a_ue_of_the_home_network_may_be_named_with_it(rig):
    home = {"mcc": "001", "mnc": "01"}
    assert rig.create(TI, routing(gpsi=GPSI, plmnId=home))["plmnId"] == home
    assert rig.only("influence") == routing(supi=ONE.supi)


def test_rediscovery_is_ordered_as_often_as_it_is_asked_for_and_no_more(rig):
    url = rig.create(TI, routing(ipv4Addr=ONE.ipv4, easRedisInd=True))["self"]
    for patch in ({"easRedisInd": True}, {"easRedisInd": True}, {"trafficRoutes": [ROUTE]}):
        assert rig.patch(url, patch).status_code == 200
    orders = [seen.json["ascReqData"]["afRoutReq"]["easRedisInd"] for seen in rig.sent("PATCH")]
    assert orders == [True, True, False]
    assert "easRedisInd" not in rig.af.get(url).json()


@pytest.mark.parametrize(
    ("members", "at_pcf", "at_udr"),
    [
        ({"addrPreserInd": True}, 4, 8),
        ({"simConnInd": True}, 37, 28),
        ({"maxAllowedUpLat": 0}, 41, 16),
        ({"tfcCorreInfo": {"tfcCorrId": "x"}}, 48, 36),
        ({"sfcIdUl": "firewall"}, 49, 34),
    ],
)
def test_a_member_is_refused_if_the_core_lacks_its_feature(rig, monkeypatch, members, at_pcf, at_udr):
    rig.world.pcf_features = ~(1 << at_pcf - 1)
    monkeypatch.setattr(rig.world, "udr_features", ~(1 << at_udr - 1))
    expected = (403, "FEATURE_NOT_AVAILABLE", f"/{next(iter(members))}")
    for target, shelf in (({"ipv4Addr": ONE.ipv4}, "sessions"), ({"gpsi": GPSI}, "influence")):
        assert refused(rig.af.post(TI, json=routing(**target, **members))) == expected
        created = rig.create(TI, routing(**target))
        before = rig.only(shelf)
        assert refused(rig.patch(created["self"], members)) == expected
        assert (rig.af.get(created["self"]).json(), rig.only(shelf)) == (created, before)


def test_a_range_of_mac_addresses_needs_a_pcf_that_knows_ranges(rig):
    rig.world.pcf_features = ~(1 << 12)
    flow = {"ethType": "0800", "destMacAddr": "02-00-00-00-01-00"}
    url = rig.create(TI, routing(macAddr=ONE.mac, afAppId=None, ethTrafficFilters=[flow]))["self"]
    ranged = rig.patch(url, {"ethTrafficFilters": [flow | {"destMacAddrEnd": "02-00-00-00-01-ff"}]})
    assert refused(ranged) == (403, "FEATURE_NOT_AVAILABLE", "/ethTrafficFilters")


def test_a_correlation_needs_its_server_and_keeps_its_id_at_the_pcf(rig):
    serverless = routing(gpsi=GPSI, tfcCorreInfo={"corrType": "COMMON_EAS"})
    assert refused(rig.af.post(TI, json=serverless)) == (400, "INVALID_BODY", "/tfcCorreInfo")
    wish = {"corrType": "COMMON_DNAI"}
    url = rig.create(TI, routing(ipv4Addr=ONE.ipv4, tfcCorreInfo=wish | {"tfcCorrId": "x"}))["self"]
    without_id = rig.af.put(url, json=routing(ipv4Addr=ONE.ipv4, tfcCorreInfo=wish))
    assert refused(without_id) == (403, "MODIFICATION_NOT_ALLOWED", "/tfcCorreInfo/tfcCorrId")


def ellipse(bearing):
    """Its centre is 61 km south of Hamburg's, and 230 km west of Berlin's."""
    axes = {"semiMajor": 250_000, "semiMinor": 10_000, "orientationMajor": bearing}
    point = {"lat": 53, "lon": 10}
    return {
        "shape": "POINT_UNCERTAINTY_ELLIPSE",
        "point": point,
        "uncertaintyEllipse": axes,
        "confidence": 90,
    }


def arc(inner, width, start, angle):
    sizes = {"innerRadius": inner, "uncertaintyRadius": width, "offsetAngle": start, "includedAngle": angle}
    return {"shape": "ELLIPSOID_ARC", "point": {"lat": 53, "lon": 10}, "confidence": 90, **sizes}


def corners(*points):
    return {"shape": "POLYGON", "pointList": [{"lat": lat, "lon": lon} for lat, lon in points]}


@pytest.mark.parametrize(
    ("area", "codes"),
    [
        ({"civicAddress": {"country": "DE"}}, ["000001", "000002"]),
        ({"civicAddress": {"country": "de", "A3": "Hamburg", "RD": "Kai"}}, ["000002"]),
        ({"shapes": {"shape": "POINT", "point": {"lat": 52.5, "lon": 13.3}}}, ["000001"]),
        (
            {
                "shapes": {
                    "shape": "POINT_UNCERTAINTY_CIRCLE",
                    "point": {"lat": 53, "lon": 10},
                    "uncertainty": 50000,
                }
            },
            ["000002"],
        ),
        (
            {"shapes": {"shape": "POINT_ALTITUDE", "point": {"lat": 52.5, "lon": 13.3}, "altitude": 30}},
            ["000001"],
        ),
        ({"shapes": ellipse(0)}, ["000002"]),
        ({"shapes": ellipse(103)}, ["000001"]),
        (
            {
                "shapes": ellipse(0)
                | {"shape": "POINT_ALTITUDE_UNCERTAINTY", "altitude": 30, "uncertaintyAltitude": 5}
            },
            ["000002"],
        ),
        ({"shapes": arc(0, 300_000, 340, 40)}, ["000002"]),
        ({"shapes": arc(0, 300_000, 60, 90)}, ["000001"]),
        ({"shapes": arc(100_000, 200_000, 0, 360)}, ["000001"]),
        ({"shapes": corners((51, 12), (51, 15), (54, 15), (54, 12))}, ["000001"]),
        ({"shapes": corners((51, 13.5), (54, 13.5), (52, 16))}, ["000001"]),
    ],
)
def test_places_become_tracking_areas(rig, area, codes):
    rig.create(TI, routing(gpsi=GPSI, geoAreas=[area]))
    assert [tai["tac"] for tai in rig.only("influence")["nwAreaInfo"]["tais"]] == codes


def test_influence_data_always_has_a_dnn_and_slice_which_a_service_id_keeps_hidden(rig):
    assert refused(rig.af.post(TI, json=routing(gpsi=GPSI, dnn=None))) == (400, "INVALID_BODY", "/dnn")
    created = rig.create(TI, routing(gpsi=GPSI, dnn=None, snssai=None, afServiceId="edge-video"))
    assert rig.only("influence") == routing(supi=ONE.supi)
    assert not created.keys() & {"dnn", "snssai"}


@pytest.mark.parametrize(
    ("status", "body", "expected"), [(404, {}, 404), (200, {"gpsi": GPSI}, 502), (200, b"<html>", 502)]
)
def test_a_failed_translation_stops_the_request(rig, status, body, expected):
    # A look-up for the deny rules may come first. It names no AF.
    rig.fail("GET", "id-translation-result?af-id=video-co", status, body)
    assert rig.af.post(TI, json=routing(gpsi=GPSI)).status_code == expected
    assert rig.sent("PUT") == []


def test_another_af_finds_nothing(rig):
    theirs = rig.create(TI, routing(gpsi=GPSI))["self"].replace("video-co", "other-co")
    assert [rig.other.request(method, theirs).status_code for method in ("GET", "DELETE")] == [404, 404]
    assert rig.other.get(TI.replace("video-co", "other-co")).json() == []
    assert rig.held() == 1


@pytest.mark.parametrize(
    "target", [{"gpsi": GPSI}, {"ipv4Addr": "10.70.0.1"}, {"externalGroupId": "fleet@video.example"}]
)
def test_a_move_is_reported_early_and_late(rig, target):
    inbox = rig.inbox(TI)
    rig.create(TI, watching(inbox, afTransId="t1", **target))
    assert rig.happen("move") == [204, 204]
    early, late = inbox.wait(2)
    assert early == late | {"dnaiChgType": "EARLY"}
    assert late == {
        "subscribedEvent": "UP_PATH_CHANGE",
        "dnaiChgType": "LATE",
        "afTransId": "t1",
        "sourceDnai": "edge-a",
        "targetDnai": "edge-b",
        "sourceTrafficRoute": {"dnai": "edge-a", "routeProfId": "near"},
        "targetTrafficRoute": {"dnai": "edge-b", "routeProfId": "far"},
        "srcUeIpv4Addr": "10.70.0.1",
        "tgtUeIpv4Addr": "10.70.0.1",
    } | ({} if "ipv4Addr" in target else {"gpsi": GPSI})


@pytest.mark.parametrize("target", [{"ipv4Addr": ONE.ipv4}, {"externalGroupId": "fleet@video.example"}])
def test_correlated_traffic_hears_of_candidate_sites_and_of_rediscovery(rig, target):
    inbox = rig.inbox(TI)
    common = {"corrType": "COMMON_EAS", "tfcCorrId": "match", "comEasIpv4Addr": "192.0.2.9"}
    rig.create(TI, watching(inbox, tfcCorreInfo=common, suppFeat="2000", **target))
    rig.happen("move")
    early, late = inbox.wait(2)
    assert (early["candidateDnais"], early["candDnaisPrioInd"]) == (["edge-b", "edge-a", "edge-c"], True)
    assert late["easRediscoverInd"] is True


@pytest.mark.parametrize(
    ("features", "withheld"),
    [("2000", set()), ("0", {"candidateDnais", "candDnaisPrioInd", "easRediscoverInd"})],
)
def test_every_member_of_a_notification_is_filled_if_its_feature_was_agreed(rig, features, withheld):
    inbox = rig.inbox(TI)
    rig.create(TI, watching(inbox, gpsi=GPSI, afTransId="t1", afAckInd=True, suppFeat=features))
    event = {
        "event": "UP_PATH_CH",
        "timeStamp": "2031-01-01T00:00:00Z",
        "dnaiChgType": "EARLY",
        "ueMac": ONE.mac,
    }
    event |= {"candidateDnais": ["edge-c"], "candDnaisPrioInd": True, "easRediscoverInd": True}
    for side in ("source", "target"):
        event |= {f"{side}Dnai": "edge-c", f"{side}TraRouting": ROUTE}
        event |= {f"{side}UeIpv4Addr": ONE.ipv4, f"{side}UeIpv6Prefix": ONE.ipv6_prefix}
    news = {"notifId": "n", "eventNotifs": [event], "ackUri": f"{rig.url}/nsmf/acks/none"}
    assert named_errors("TS29508_Nsmf_EventExposure.yaml", "NsmfEventExposureNotification", news) == []
    assert rig.callback(rig.only("influence")["upPathChgNotifUri"], news) == 204
    defined = spec("TS29522_TrafficInfluence.yaml")["components"]["schemas"]["EventNotification"][
        "properties"
    ]
    assert inbox.wait(1)[0].keys() == defined.keys() - withheld


def test_the_afs_acknowledgement_reaches_the_smf_once_and_for_the_reported_ue(rig):
    inbox = rig.inbox(TI)
    rig.create(TI, watching(inbox, gpsi=GPSI, afAckInd=True, dnaiChgType="LATE"))
    rig.happen("move")
    url = inbox.wait(1)[0]["afAckUri"]
    result = {"afStatus": "SUCCESS", "trafficRoute": ROUTE, "upBuffInd": True, "easIpReplaceInfos": SERVERS}
    answer = {"ackResult": result, "afTransId": "t1", "gpsi": "msisdn-491700000002"}
    assert rig.af.post(url, json=answer).status_code == 204
    (relayed,) = rig.sent("POST", "/nsmf/acks")
    assert (relayed.json["ackResult"], relayed.json["supi"], relayed.json["gpsi"]) == (
        answer["ackResult"],
        ONE.supi,
        GPSI,
    )
    assert rig.af.post(url, json=answer).status_code == 404


def test_reporting_requirements_limit_the_reports_and_give_the_last_at_once(rig):
    inbox = rig.inbox(TI)
    created = rig.create(TI, watching(inbox, gpsi=GPSI, dnaiChgType="LATE", eventReq={"maxReportNbr": 1}))
    rig.happen("move")
    rig.happen("move")
    patched = rig.patch(created["self"], {"eventReq": {"immRep": True}}).json()
    assert [report["targetDnai"] for report in patched["eventReports"]] == ["edge-b"]
    rig.happen("move")
    assert [report["targetDnai"] for report in inbox.wait(2)] == ["edge-b", "edge-a"]


def test_a_report_needs_the_secret_and_must_be_about_the_target(rig):
    inbox = rig.inbox(TI)
    rig.create(TI, watching(inbox, gpsi=GPSI))
    url = rig.only("influence")["upPathChgNotifUri"]

    def news(supi, dnai):
        return {"notifId": "n", "eventNotifs": [{"event": "UP_PATH_CH", "supi": supi, "targetDnai": dnai}]}

    assert rig.callback(url.replace("/smf", "x/smf"), news(ONE.supi, "guessed")) == 404
    assert rig.callback(url, news(TWO.supi, "stranger")) == 204
    assert rig.callback(url, news(ONE.supi, "right")) == 204
    assert [report["targetDnai"] for report in inbox.wait(1)] == ["right"]


def test_the_resource_ends_with_its_pdu_session(rig):
    created = rig.create(TI, routing(ipv4Addr="10.70.0.1"))
    assert rig.happen("drop") == [204]
    assert rig.af.get(created["self"]).status_code == 404
    eventually(lambda: rig.held() == 0)


def test_concurrent_patches_lose_nothing(rig):
    created = rig.create(TI, routing(gpsi=GPSI))
    changes = [
        {name: value} for name, value in OPTIONAL.items() if name not in ("metadata", "validGeoZoneIds")
    ]
    with ThreadPoolExecutor(len(changes)) as pool:
        assert {
            reply.status_code for reply in pool.map(lambda body: rig.patch(created["self"], body), changes)
        } == {200}
    for document in (rig.af.get(created["self"]).json(), rig.only("influence")):
        assert all(change.items() <= document.items() for change in changes)


def test_filters_beside_an_application_id_decide_which_traffic_is_routed(rig):
    created = rig.create(TI, routing(gpsi=GPSI, trafficFilters=[FLOW]))
    assert rig.only("influence") == routing(supi=ONE.supi, afAppId=None, trafficFilters=[FLOW])
    assert "afAppId" not in created
