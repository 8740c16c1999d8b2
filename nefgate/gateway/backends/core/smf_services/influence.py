"""Nnef_TrafficInfluenceData (TS 29.591): SMFs hear of the requests that concern their visitors."""

from typing import Any

from nefgate.gateway.backends.core.procedures.members import allow_only, invalid, unsupported
from nefgate.gateway.backends.core.smf_services.topic import Item, Items, Topic, check_lists
from nefgate.gateway.backends.core.southbound.bsf import same_network
from nefgate.gateway.backends.core.values import Json, an_object, pick, present, timestamp

_SELECTORS = ("dnns", "snssais", "supis", "internalGroupIds", "anyUe")
_IDENTIFYING = ("resUri", "supi", "dnn", "snssai", "afAppId", "trafficFilters", "ethTrafficFilters")


class InfluenceTopic(Topic):
    service = "nnef-traffic-influence-data"
    url_member = "notifUri"

    def accept(self, sent: Json) -> Json:
        check_lists(sent, str, "dnns", "supis", "internalGroupIds")
        check_lists(sent, dict, "snssais")
        if not isinstance(sent.get("notifCorrId"), str):
            raise invalid("/notifCorrId", "is required")
        if not sent.keys() & _SELECTORS:
            raise invalid("/dnns", f"or another of {', '.join(_SELECTORS)} is required")
        reporting = an_object(sent.get("rptInfo"))
        allow_only(reporting, ("immRep", "notifMethod"), "rptInfo")
        if reporting.get("notifMethod", "ON_EVENT_DETECTION") != "ON_EVENT_DETECTION":
            raise unsupported(["/rptInfo/notifMethod"], "must be ON_EVENT_DETECTION")
        return pick(sent, "notifUri", "notifCorrId", "rptInfo", *_SELECTORS) | {"supportedFeatures": "0"}

    async def items(self) -> Items:
        """This network's own subscribers are left out: their PCF tells the SMF."""
        items = {}
        for record in await self.procedure.tools.records.active(self.procedure.api, having="visitor"):
            for piece in record.placed.values():
                data = piece.body | {"resUri": piece.path}
                # The notification has no flag for a removal. Data whose validity is over has no effect.
                removal = pick(data, *_IDENTIFYING) | {"validEndTime": timestamp(record.created)}
                items[piece.path] = Item(record, data, removal)
        return items

    def covers(self, subscription: Json, item: Item) -> bool:
        data = item.news
        names_ues = bool(pick(subscription, "supis", "internalGroupIds")) and not subscription.get("anyUe")
        if names_ues and data["supi"] not in subscription.get("supis", ()):
            return False
        return all(
            any(same_network({ours: value}, data) for value in subscription[member])
            for member, ours in (("dnns", "dnn"), ("snssais", "sliceInfo"))
            if member in subscription
        )

    def first_report(self, subscription: Json, items: Items) -> Json | None:
        if not an_object(subscription.get("rptInfo")).get("immRep"):
            return None
        return present(immReports=[item.news for item in items.values()])

    def notification(self, subscription: Json, changes: list[Json]) -> Any:
        return {"notifCorrId": subscription["notifCorrId"], "eventNotifications": changes}
