"""ECRControl (TS 29.522 4.4.17): in which networks a UE may not use enhanced coverage.

The API has no resources. We keep one that no AF sees, so that a restriction has an owner and is cleaned up.
"""

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.apis.types import ONE_DEVICE, not_empty
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.members import check_shape
from nefgate.gateway.backends.core.procedures.members import one_of as one_target
from nefgate.gateway.backends.core.procedures.udm_data import UdmData
from nefgate.gateway.backends.core.records import Pieces, Record, claim_on
from nefgate.gateway.backends.core.southbound.errors import cause_of, no_subscriber, refusal
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.southbound.provisioning import in_use
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present, segment
from nefgate.gateway.catalogue import roles
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import PLMN
from nefgate.gateway.validation.shapes import List, Object, any_of, each

_MODES = Object(each(f.FLAG, "ecModeARestricted ecModeBRestricted"), not_empty)
_WIDEBAND = Object({"plmnId": PLMN, "plmnEcrDataWb": _MODES}, required=["plmnId", "plmnEcrDataWb"])
_ASKING = {**ONE_DEVICE, "scsAsId": f.NAME}
_LISTS = {"restrictedPlmnIds": List(PLMN, 0), "ecrDataWbs": List(_WIDEBAND, 0)}
_QUERY = Object({**_ASKING, "supportedFeatures": f.FEATURES})


class CoverageRestriction(UdmData):
    api = "3gpp-ecr-control"
    collection = ""
    af_in_path = False
    has_self = False
    features_member = "supportedFeatures"
    # Not `allowedPlmnIds`: it restricts every other network, and the UDM has no way to say that.
    shape = Object({**_ASKING, **_LISTS, "mtcProviderId": f.NAME}, any_of(*_LISTS))

    async def act(self, call: Call, operations: UsualOperations) -> Reply:
        if call.operation == "query":
            check_shape(_QUERY, call.document)
        else:
            check_shape(Object({**self.shape.members, **_QUERY.members}, *self.shape.rules), call.document)
        member = one_target(call.document, ONE_DEVICE)
        name = (roles.msisdn if member == "msisdn" else roles.external_id)(call.document[member])
        supi = await self.tools.internal_id(call, name)
        held = await self.tools.records.holder(_claim(supi))
        if held and held.af != call.af:
            raise in_use()  # also for a query, which would show the other AF's restriction
        if call.operation == "query":
            return await self._query(supi, name)
        restricts = bool(pick(call.document, *_LISTS))
        if held and held.visible:
            async with operations.locked(call, held.id) as record:
                await (
                    operations.update(call, record, call.document) if restricts else operations.delete(record)
                )
        elif restricts:
            await operations.create(call)
        return Reply(200, {"supportedFeatures": "0"})

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        """`restrictedPlmnIds` is for NB-IoT, and `ecrDataWbs` for wideband."""
        networks: dict[tuple[str, str], Json] = {}
        for plmn, values in (
            *((plmn, {"ecRestrictionDataNb": True}) for plmn in document.get("restrictedPlmnIds", ())),
            *(
                (one["plmnId"], pick(one, ecRestrictionDataWb="plmnEcrDataWb"))
                for one in document.get("ecrDataWbs", ())
            ),
        ):
            networks.setdefault((plmn["mcc"], plmn["mnc"]), {"plmnId": plmn}).update(values)
        target = await self.target(call, record, document, *ONE_DEVICE)
        body = {"ecRestriction": self.owner(record, document) | {"plmnEcInfos": list(networks.values())}}
        return await self.in_own_entry(record, target, body, _claim(target.internal))

    async def _query(self, supi: str, name: str) -> Reply:
        path = f"/{segment(supi)}/am-data/ecr-data"
        reply = await self.network.identifiers.call("GET", path, needs=subscriber(supi, name), also=(404,))
        if reply.status == 404 and cause_of(reply.document) != "DATA_NOT_FOUND":
            raise refusal(reply, no_subscriber())
        networks = [
            one for one in objects(an_object(reply.document).get("plmnEcInfoList")) if "plmnId" in one
        ]
        wideband = [pick(one, "plmnId", plmnEcrDataWb="ecRestrictionDataWb") for one in networks]
        status = {
            "supportedFeatures": "0",
            "restrictedPlmnIds": [
                one["plmnId"] for one in networks if one.get("ecRestrictionDataNb") is True
            ],
        }
        return Reply(200, status | present(ecrDataWbs=[one for one in wideband if "plmnEcrDataWb" in one]))


def _claim(supi: str) -> str:
    return claim_on(supi, "ecRestriction")
