"""The (g)PTP instances within a subscription of TimeSyncExposure (TS 29.522 4.4.24.2).

They are kept in the subscription's record, so they are changed under its lock and end with it.
"""

import uuid

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import Procedure, UsualOperations
from nefgate.gateway.backends.core.procedures.members import check_shape, invalid, keep_fixed
from nefgate.gateway.backends.core.procedures.ue_lists import reported_ue
from nefgate.gateway.backends.core.records import Pieces, Record, not_found
from nefgate.gateway.backends.core.southbound.errors import unavailable
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, pointer, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import List, Number, Object, each, one_of

MAX_INSTANCES = 16
_PORT = Object(
    {
        "gpsi": f.GPSI,
        **each(f.FLAG, "n6Ind ptpEnable logSyncInterInd logAnnouInterInd"),
        **each(f.INTEGER, "logSyncInter logAnnouInter"),
    },
    one_of("gpsi", "n6Ind"),
)
# No coverage area or clock quality, for the reason that `asti.py` gives.
INSTANCE = Object(
    {
        "upNodeId": Number(0, 2**64 - 1),
        "reqPtpIns": Object(
            {**each(f.NAME, "instanceType protocol ptpProfile"), "portConfigs": List(_PORT, most=100)},
            required=["instanceType", "protocol", "ptpProfile"],
        ),
        "gmEnable": f.FLAG,
        **each(f.COUNT, "gmPrio timeDom timeSyncErrBdgt"),
        "tempValidity": Object(each(f.TIME, "startTime stopTime")),
        "configNotifId": f.NAME,
        "configNotifUri": f.URL,
    },
    required=["upNodeId", "reqPtpIns", "timeDom", "configNotifId", "configNotifUri"],
)


class PtpInstances:
    """`record.facts["instances"]` holds, by id, what the AF reads (`document`) and the TSCTSF's `body`."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure = procedure

    def pieces(self, record: Record) -> Pieces:
        if not (parent := record.placed.get("subscription")):
            return {}
        path = f"{parent.own_path}/configurations"
        return {
            key: Piece(
                Kind.POSTED, path, each["body"], parent.root, service=parent.service, needs=parent.needs
            )
            for key, each in record.facts.get("instances", {}).items()
        }

    async def handle(self, call: Call, operations: UsualOperations) -> Reply:
        subscription, key = call.params["subscriptionId"], call.params.get("instanceReference")
        if call.method == "GET":
            instances = _instances(await operations.find(call, subscription), key)
            return Reply(
                200, instances[key]["document"] if key else [each["document"] for each in instances.values()]
            )
        async with operations.locked(call, subscription) as record:
            instances = _instances(record, key)
            key = key or str(uuid.uuid4())
            if call.method == "DELETE":
                del instances[key]
            else:
                instances[key] = await self._instance(call, record, key, instances)
            record.facts = record.facts | {"instances": instances}  # stored only if the update succeeds
            await operations.update(call, record, record.document)
        if call.method == "POST":
            return Reply(
                201, call.document, {"location": f"{self._procedure.path(record)}/configurations/{key}"}
            )
        return Reply(200, call.document) if call.method == "PUT" else Reply(204)

    async def _instance(self, call: Call, record: Record, key: str, instances: Json) -> Json:
        document = call.document
        check_shape(INSTANCE, document)
        if key in instances:
            keep_fixed(instances[key]["document"], document, ["upNodeId"])
        elif len(instances) >= MAX_INSTANCES:
            detail = f"A subscription holds {MAX_INSTANCES} configurations at most. Delete one first."
            raise Problem(403, "BACKEND_REFUSED", detail)
        # Ports keep their GPSI: 3GPP's file gives the TSCTSF the AF's own type here.
        for index, port in enumerate(document["reqPtpIns"].get("portConfigs", ())):
            if gpsi := port.get("gpsi"):
                supi = await self._procedure.tools.internal_id(call, gpsi)
                if "names" in record.facts and supi not in record.facts["names"]:
                    where = pointer("reqPtpIns", "portConfigs", index, "gpsi")
                    raise invalid(where, "must be one of the subscription's UEs")
        ours = {"configNotifId": key, "configNotifUri": self._procedure.callback(record, key)}
        return {"document": document, "body": document | ours}

    async def reported(self, record: Record, key: str, news: Json) -> None:
        if not (instance := record.facts.get("instances", {}).get(key)):
            # The TSCTSF may report before we have stored its answer to the create.
            raise unavailable() if key in record.intent else not_found()
        state, document = an_object(news.get("stateOfConfig")), instance["document"]
        devices = [
            ue | pick(port, "state")
            for port in objects(state.get("stateOfDstts"))
            if (ue := reported_ue(record.facts.get("names"), port))
        ]
        state = pick(state, stateOfNwtt="stateNwtt") | present(stateOfDstts=devices)
        notification = pick(document, "configNotifId") | {"stateOfConfig": state}
        await self._procedure.notify(record, notification, document["configNotifUri"])


def _instances(record: Record, key: str | None) -> Json:
    """A copy, which holds `key` if one is given."""
    instances = dict(record.facts.get("instances", {}))
    if key and key not in instances:
        raise not_found()
    return instances
