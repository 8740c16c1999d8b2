"""TrafficInfluence (TS 29.522 4.4.7): a UE address goes to its PCF, any other target to the UDR."""

import hashlib
from collections.abc import Mapping
from typing import Any, ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.dialects import INFLUENCE
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures import nat, path_changes, visitors
from nefgate.gateway.backends.core.procedures.areas import tracking_areas
from nefgate.gateway.backends.core.procedures.features import Pcf, Udr, in_use, offer, require
from nefgate.gateway.backends.core.procedures.flows import ip_flows, mac_ranges, subcomponents
from nefgate.gateway.backends.core.procedures.members import (
    allow_only,
    invalid,
    keep_within,
    one_of,
    refuse,
    unchangeable,
    unsupported,
)
from nefgate.gateway.backends.core.procedures.sessions import SessionProcedure
from nefgate.gateway.backends.core.procedures.traffic_sets import FILTERS, TrafficSet, traffic_sets
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.southbound.pieces import Kind, Piece
from nefgate.gateway.backends.core.values import Json, pick, pointer, present
from nefgate.gateway.catalogue.roles import group

_TARGETS = (*SessionProcedure.addresses, "gpsi", "externalGroupId", "externalGroupIds", "anyUeInd")
_TRAFFIC = ("afAppId", *FILTERS, "trafficDataSets")
_RELOCATION = ("addrPreserInd", "simConnInd", "simConnTerm", "maxAllowedUpLat")
_CHAINS = ("sfcIdDl", "sfcIdUl", "metadata")
_EAS = ("easIpReplaceInfos", "easRedisInd")
_COMMON_SERVER = ("comEasIpv4Addr", "comEasIpv6Addr", "fqdnRange")
_CORRELATION = ("corrType", "tfcCorrId", *_COMMON_SERVER)
_PCF_NEEDS = {
    **dict.fromkeys(_TRAFFIC, Pcf.ROUTING),
    **dict.fromkeys(("afAckInd", "addrPreserInd"), Pcf.URLLC),
    **dict.fromkeys(("simConnInd", "simConnTerm"), Pcf.SIMULTANEOUS_CONNECTIVITY),
    **dict.fromkeys(_CHAINS, Pcf.SERVICE_CHAINS),
    "easIpReplaceInfos": Pcf.EAS_IP_REPLACEMENT,
    "easRedisInd": Pcf.EAS_DISCOVERY,
    "maxAllowedUpLat": Pcf.LATENCY,
    "tfcCorreInfo": Pcf.COMMON_EAS,
}
_UDR_NEEDS = {
    **dict.fromkeys(("afAckInd", "addrPreserInd"), Udr.URLLC),
    **dict.fromkeys(("simConnInd", "simConnTerm"), Udr.SIMULTANEOUS_CONNECTIVITY),
    **dict.fromkeys(_CHAINS, Udr.SERVICE_CHAINS),
    **dict.fromkeys(("externalGroupIds", "extSubscCats"), Udr.FINER_GROUPS),
    "maxAllowedUpLat": Udr.LATENCY,
    "tempValidities": Udr.VALIDITY_TIMES,
    "tfcCorreInfo": Udr.COMMON_EAS,
}


class Influence(SessionProcedure):
    api = INFLUENCE
    model = "TrafficInfluSub"
    application = "afAppId"
    fixed = (*_TARGETS, "ipDomain", "dnn", "snssai", "afServiceId", "portNumber")
    # Not `candDnaiInd`, which neither the PCF nor the UDR takes.
    members = frozenset(
        {
            *fixed,
            *_TRAFFIC,
            *_RELOCATION,
            *_CHAINS,
            *_EAS,
            "afAckInd",
            "afTransId",
            "appReloInd",
            "dnaiChgType",
            "eventReq",
            "extSubscCats",
            "geoAreas",
            "notificationDestination",
            "plmnId",
            "subscribedEvents",
            "tempValidities",
            "tfcCorreInfo",
            "tfcCorrInd",
            "trafficRoutes",
            "validGeoZoneIds",
        }
    )
    read_only = frozenset({"self", "eventReports"})
    features_member = "suppFeat"
    features: ClassVar = {
        "URLLC": 3,
        "MacAddressRange": 4,
        "AF_latency": 5,
        "EASDiscovery": 6,
        "EASIPreplacement": 7,
        "SimultConnectivity": 9,
        "ULBuffering": 10,
        "EDGEAPP": 11,
        "SFC": 12,
        "FinerGranUEs": 13,
        "CommonEASDNAI": path_changes.COMMON_EAS_FEATURE,
    }

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        target = one_of(document, _TARGETS)
        if call.method == "PATCH" and "easRedisInd" not in call.document:
            document.pop("easRedisInd", None)  # it holds for one request (TS 29.522 5.4.3.3.2)
        if pick(document, "trafficFilters", "ethTrafficFilters"):
            document.pop("afAppId", None)  # lenient mode lets both through, and the core takes only one
        self._check_request(document, target)
        path_changes.check_request(document)
        areas = tracking_areas(document, self.options.areas)
        home = visitors.home_of(self.options, document)
        if record.placed and home != record.facts.get("visitor"):
            raise unchangeable(["plmnId"])
        if target in self.addresses and not home:
            piece = await self._for_session(call, record, document, self._for_pcf(record, document, areas))
            return Plan(document, {"session": piece}, record.facts)
        data = self._for_udr(record, document, areas)
        if home and "target" not in record.facts:
            record.facts |= {"visitor": home, "target": await self._visitor(call, document, target, home)}
        elif "target" not in record.facts:
            record.facts["target"] = self._network_of(document) | await self._target(call, document, target)
        needs = subscriber(group(document[target]) if target == "externalGroupId" else document.get("gpsi"))
        if not (self.dialect.finds_slice_without_sd or "sd" in record.facts["target"]["snssai"]):
            raise unsupported(["/snssai"], "needs an sd here, unless the request names a UE address")
        pieces = {}
        for traffic in traffic_sets(document):
            body = record.facts["target"] | data | self._traffic_for_udr(traffic)
            suffix = traffic.suffix + (_version(body) if self.dialect.put_merges else "")
            pieces[f"data{suffix}"] = Piece(
                Kind.DATA, f"/application-data/influenceData/{record.id}{suffix}", body, needs=needs
            )
        return Plan(document, pieces, record.facts)

    def _check_request(self, document: Json, target: str) -> None:
        if not pick(document, "sfcIdDl", "sfcIdUl"):
            refuse(document, ["metadata"], "goes only with sfcIdDl or sfcIdUl")
        if not target.startswith("externalGroup") or "tfcCorreInfo" in document:
            refuse(document, ["tfcCorrInd"], "goes only with a group, and not with tfcCorreInfo")
        if target in (*self.addresses, "gpsi"):
            refuse(document, ["extSubscCats"], "goes only with a group or any UE")
        if target not in ("ipv4Addr", "ipv6Addr"):
            refuse(document, ["portNumber"], "goes only with an IP address")

    async def _for_session(self, call: Call, record: Record, document: Json, request_data: Json) -> Piece:
        if record.placed or "portNumber" not in document:
            return await self.session(call, record, document, request_data)
        public = self._ue(document)
        ue = await nat.behind_nat(self.tools, call, public, document["portNumber"])
        private = {
            name: value for name, value in document.items() if name not in (*self.addresses, "ipDomain")
        }
        private |= pick(ue, "dnn", "ipDomain", snssai="sliceInfo", ipv4Addr="ueIpv4", ipv6Addr="ueIpv6")
        piece = await self.session(call, record, private, request_data)
        if "supi" in piece.body:
            call.identifiers[nat.address_of(public) or ""] = piece.body["supi"]
        return piece

    async def _visitor(self, call: Call, document: Json, target: str, home: str) -> Json:
        """The DNN and slice are those of the home network, so this network's defaults do not apply."""
        if target == "gpsi":
            found = await visitors.by_gpsi(self.tools, call, home, document["gpsi"])
        elif target in self.addresses:
            found = await visitors.by_address(
                self.tools, call, home, self._ue(document), document.get("portNumber")
            )
        else:
            raise unsupported([pointer(target)], "cannot be used for visitors: name one by gpsi or address")
        return _with_network(pick(document, "dnn", "snssai") | found)

    def _for_pcf(self, record: Record, document: Json, areas: list[Json]) -> Json:
        if not self.dialect.routes_by_filter:
            refuse(
                document,
                ["trafficFilters", "trafficDataSets"],
                "cannot be used with a UE address here: use afAppId, or a gpsi",
            )
        keep_within(record.document, document, "tfcCorreInfo", ("corrType", "tfcCorrId"))
        where = {"presenceInfoList": {"1": {"praId": "1", "trackingAreaList": areas}}} if areas else None
        routing = pick(
            document,
            *_RELOCATION,
            *_EAS,
            appReloc="appReloInd",
            tempVals="tempValidities",
        ) | present(spVal=where, tfcCorreInfo=self._correlation(record, document))
        if "subscribedEvents" in document:
            routing["upPathChgSub"] = pick(document, "dnaiChgType", "afAckInd") | {
                "notificationUri": self.callback(record, "smf"),
                "notifCorreId": record.id,
            }
        chains = pick(document, *_CHAINS)
        components = {}
        for number, traffic in enumerate(traffic_sets(document), 1):
            request_data = {"afRoutReq": routing | pick(traffic.members, routeToLocs="trafficRoutes")}
            request_data |= present(afSfcReq=chains and chains | present(spVal=where))
            with traffic.located():
                flows = subcomponents(traffic.members, "trafficFilters", "ethTrafficFilters", self.dialect)
            if not flows:
                return request_data
            # At the top, the requirement would hold for all of the session's traffic.
            components[str(number)] = {"medCompN": number, "medSubComps": flows} | request_data
        return {"medComponents": components}

    def _traffic_for_udr(self, traffic: TrafficSet) -> Json:
        with traffic.located():
            flows = ip_flows(traffic.members, "trafficFilters", self.dialect)
            marked = [
                pointer("trafficFilters", index, "tosTC")
                for index, flow in enumerate(flows)
                if "tosTC" in flow
            ]
            if marked and not self.dialect.routes_by_type_of_service:
                raise unsupported(marked)
        return pick(traffic.members, "afAppId", "ethTrafficFilters", "trafficRoutes") | present(
            trafficFilters=flows
        )

    def _for_udr(self, record: Record, document: Json, areas: list[Json]) -> Json:
        refuse(document, [*_EAS, "ipDomain"], "goes only with the address of a UE of this network")
        categories = []
        for index, name in enumerate(document.get("extSubscCats", ())):
            if name not in self.options.subscriber_categories:
                raise unsupported([pointer("extSubscCats", index)], "is not one of the operator's categories")
            categories.append(self.options.subscriber_categories[name])
        same = ("appReloInd", "tempValidities", *_RELOCATION, *_CHAINS)
        data = pick(document, *same, traffCorreInd="tfcCorrInd") | present(
            nwAreaInfo=present(tais=areas),
            subscriberCatList=categories,
            tfcCorreInfo=self._correlation(record, document),
            supportedFeatures=offer(needed.values()) if (needed := self._needed_of_udr(document)) else None,
        )
        if "subscribedEvents" in document:
            data |= pick(document, "subscribedEvents", "dnaiChgType", "afAckInd")
            data |= {"upPathChgNotifUri": self.callback(record, "smf"), "upPathChgNotifCorreId": record.id}
        return data

    def _correlation(self, record: Record, document: Json) -> Json:
        requested = document.get("tfcCorreInfo") or {}
        allow_only(requested, _CORRELATION, "tfcCorreInfo")
        correlation = pick(requested, *_CORRELATION)
        if requested.get("corrType", "COMMON_DNAI") not in ("COMMON_DNAI", "COMMON_EAS"):
            raise unsupported(["/tfcCorreInfo/corrType"], "must be COMMON_DNAI or COMMON_EAS")
        if requested.get("corrType") == "COMMON_EAS" and not pick(requested, *_COMMON_SERVER):
            raise invalid("/tfcCorreInfo", f"needs one of {', '.join(_COMMON_SERVER)} for COMMON_EAS")
        if "tfcCorrId" in correlation:
            # The core joins all sessions that share an id, so no AF may guess its way into another's.
            correlation["tfcCorrId"] = f"{len(record.af)}:{record.af}:{requested['tfcCorrId']}"
        return correlation

    def _network_of(self, document: Json) -> Json:
        """A PCF looks influence data up by DNN and slice, and would never find one that lacks either."""
        snssai = self.options.default_slice
        network = present(
            dnn=self.options.default_dnn, snssai=snssai and snssai.model_dump(exclude_none=True)
        )
        return _with_network(
            network | {name: document[name] for name in ("dnn", "snssai") if document.get(name)}
        )

    async def _target(self, call: Call, document: Json, target: str) -> Json:
        if target == "anyUeInd":
            return {"interGroupId": self.options.any_ue_group}
        if target == "gpsi":
            return {"supi": await self.tools.internal_id(call, document["gpsi"])}
        names = document[target] if target == "externalGroupIds" else [document[target]]
        groups = [await self.tools.internal_id(call, name) for name in dict.fromkeys(map(group, names))]
        return {"interGroupIdList": groups} if len(groups) > 1 else {"interGroupId": groups[0]}

    def needed(self, document: Json) -> Mapping[str, int]:
        return in_use(document, _PCF_NEEDS) | _mac_ranges(document, Pcf.MAC_RANGES)

    def _needed_of_udr(self, document: Json) -> Mapping[str, int]:
        if not self.dialect.states_features:
            return {}
        return in_use(document, _UDR_NEEDS) | _mac_ranges(document, Udr.MAC_RANGES)

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        if "session" in plan.pieces:
            super().check(record, plan, answer)
        else:
            require(self._needed_of_udr(plan.document), answer.get("supportedFeatures"))

    async def reply(self, record: Record, plan: Plan, answer: Json, status: int) -> Reply:
        asked = record.document.get("eventReq", {}).get("immRep")
        last = record.progress.get("last") if asked else None
        return Reply(status, record.document | present(eventReports=last and [last]))

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        if topic == "pcf":
            await self.tools.records.end(record)  # the API has no event for the end of the PDU session
        else:
            await path_changes.report(self, record, body)


def _with_network(target: Json) -> Json:
    for name in ("dnn", "snssai"):
        if name not in target:
            raise invalid(pointer(name), "is required, unless the operator gave you an afServiceId for it")
    return target


def _mac_ranges(document: Json, feature: int) -> dict[str, int]:
    sets = document.get("trafficDataSets", {}).values()
    if any(mac_ranges(members, "ethTrafficFilters", feature) for members in sets):
        return {"trafficDataSets": feature}
    return mac_ranges(document, "ethTrafficFilters", feature)


def _version(data: Json) -> str:
    """Ends the id of influence data in a UDR whose PUT merges, and would keep what an update removes.

    With other members the data gets another id, and the old one is then deleted. The same goes for another
    application, which that core's PCF would not change in a rule that exists.
    """
    outline = f"{sorted(data)} {data.get('afAppId')}"
    return "-" + hashlib.sha256(outline.encode()).hexdigest()[:8]
