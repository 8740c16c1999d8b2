"""NpConfiguration (TS 29.522 4.4.11): how long a device may sleep, and what is buffered for it meanwhile."""

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.apis.types import DEVICES
from nefgate.gateway.backends.core.procedures.members import future
from nefgate.gateway.backends.core.procedures.udm_data import UdmData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import Object, any_of, each

_PARAMETERS = "maximumLatency maximumResponseTime suggestedNumberOfDlPackets"


class NetworkParameters(UdmData):
    api = "3gpp-network-parameter-configuration"
    collection = "configurations"
    features_member = "supportedFeatures"
    fixed = (*DEVICES, "mtcProviderId")
    # Not the members for notifications: Nudm_PP answers at once, and has no report on a group's members.
    shape = Object(
        {**DEVICES, **each(f.COUNT, _PARAMETERS), "validityTime": f.TIME, "mtcProviderId": f.NAME},
        any_of(*_PARAMETERS.split()),
    )

    def expiry(self, document: Json) -> float | None:
        """The entry's own `validityTime` would end the AF's other parameters too, so we remove ours."""
        return future(document.get("validityTime"), "/validityTime")

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        target = await self.target(call, record, document, *DEVICES)
        values = pick(
            document, "maximumLatency", "maximumResponseTime", ppDlPacketCount="suggestedNumberOfDlPackets"
        )
        body = {"communicationCharacteristics": values} | pick(
            document, mtcProviderInformation="mtcProviderId"
        )
        return await self.in_own_entry(record, target, body)
