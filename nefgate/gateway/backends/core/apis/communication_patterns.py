"""CpProvisioning (TS 29.522 4.4.5): when and where a device is expected to communicate."""

from typing import ClassVar
from urllib.parse import quote

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.apis.types import DEVICES, choice, not_empty
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.mapped import UDR
from nefgate.gateway.backends.core.procedures.members import check_shape, invalid, keep_fixed
from nefgate.gateway.backends.core.procedures.udm_data import UDM, UdmData
from nefgate.gateway.backends.core.records import Pieces, Record, not_found
from nefgate.gateway.backends.core.values import Json, pick, pointer, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.areas import AREA_5G
from nefgate.gateway.validation.shapes import List, Map, Number, Object, Report, Reported, Text, each

_SETS = "cpParameterSets"
_DIRECTIONS = {"DOWNLINK": "DOWNLINK_ONLY", "UPLINK": "UPLINK_ONLY", "BIDIRECTIONAL": "BIDIRECTIONAL"}
_BATTERY = {
    "BATTERY_RECHARGE": {"batteryInd": True, "rechargeableInd": True},
    "BATTERY_NO_RECHARGE": {"batteryInd": True, "rechargeableInd": False},
    "BATTERY_REPLACE": {"batteryInd": True, "replaceableInd": True},
    "BATTERY_NO_REPLACE": {"batteryInd": True, "replaceableInd": False},
    "NO_BATTERY": {"batteryInd": False},
}
_TIME_OF_DAY = Text(r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?(Z|[+-]\d\d:\d\d)?", "a time such as 20:15:00")
_AS_THEY_ARE = {
    "validityTime": f.TIME,
    **each(f.COUNT, "communicationDurationTime periodicTime"),
    "scheduledCommunicationTime": Object(
        {"daysOfWeek": List(Number(1, 7), most=6), **each(_TIME_OF_DAY, "timeOfDayStart timeOfDayEnd")},
        not_empty,
    ),
    **each(f.NAME, "stationaryIndication trafficProfile"),
    # Without times: the UDM wants one day for each place, and has no duration.
    "expectedUmts": List(AREA_5G),
    **each(Text(r"0\.\d\d|1\.00", "a level from 0.00 to 1.00"), "confidenceLevel accuracyLevel"),
}


def _consistent(value: Json, report: Report) -> None:
    """The UDM knows a periodic pattern only by its period, and has one flag for each fact on a battery."""
    if report.faults:
        return
    is_periodic = value.get("periodicCommunicationIndicator") == "PERIODICALLY"
    if "periodicCommunicationIndicator" in value and is_periodic != ("periodicTime" in value):
        report.fault(
            "must be PERIODICALLY with a periodicTime, or ON_DEMAND without", "periodicCommunicationIndicator"
        )
    flags = {flag for name in value.get("batteryInds", ()) for flag in _BATTERY[name].items()}
    if len(flags) > len(dict(flags)):
        report.fault("contradict each other", "batteryInds")


_SET = Object(
    {
        "setId": f.NAME,
        "self": Reported(),
        **_AS_THEY_ARE,
        "periodicCommunicationIndicator": choice("PERIODICALLY", "ON_DEMAND"),
        "scheduledCommunicationType": choice(*_DIRECTIONS),
        "batteryInds": List(choice(*_BATTERY)),
    },
    _consistent,
    required=["setId"],
)


class CommunicationPatterns(UdmData):
    api = "3gpp-cp-parameter-provisioning"
    services: ClassVar = (UDM, UDR)
    features_member = "supportedFeatures"
    read_only = frozenset({"self", "cpReports"})
    fixed = tuple(DEVICES)
    shape = Object({**DEVICES, "mtcProviderId": f.NAME, _SETS: Map(_SET)}, required=[_SETS])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        patterns = {pointer(one["setId"]): _pattern(one) for one in document[_SETS].values()}
        if len(patterns) < len(document[_SETS]):
            raise invalid(pointer(_SETS), "may hold each setId only once")
        document[_SETS] = {
            key: one | {"self": f"{self.path(record)}/cpSets/{quote(one['setId'], safe='')}"}
            for key, one in document[_SETS].items()
        }
        target = await self.target(call, record, document, *DEVICES)
        body = {
            "expectedUeBehaviourExtension": self.owner(record, document)
            | {"expectedUeBehaviourData": patterns}
        }
        return await self.in_shared_data(record, target, body, await self.members_of(call, record, target))

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        """A single set. Deleting the last one deletes the resource."""
        if "setId" not in call.params:
            return None
        resource, name = call.params["subscriptionId"], call.params["setId"]
        if call.method == "GET":
            sets = (await operations.find(call, resource)).document[_SETS]
            return Reply(200, sets[_key_of(sets, name)])
        async with operations.locked(call, resource) as record:
            sets = dict(record.document[_SETS])
            key = _key_of(sets, name)
            if call.method == "PUT":
                check_shape(_SET, call.document)
                keep_fixed(sets[key], call.document, ["setId"])
                sets[key] = call.document
            else:
                del sets[key]
            if not sets:
                await operations.delete(record)
                await self.tools.forget(record.af, self.path(record))
            else:
                await operations.update(call, record, record.document | {_SETS: sets})
        return Reply(200, record.document[_SETS][key]) if call.method == "PUT" else Reply(204)


def _key_of(sets: Json, name: str) -> str:
    for key, one in sets.items():
        if one["setId"] == name:
            return key
    raise not_found()


def _pattern(one: Json) -> Json:
    battery = {flag: value for name in one.get("batteryInds", ()) for flag, value in _BATTERY[name].items()}
    direction = _DIRECTIONS.get(one.get("scheduledCommunicationType", ""))
    return pick(one, *_AS_THEY_ARE) | present(scheduledCommunicationType=direction, batteryIndication=battery)
