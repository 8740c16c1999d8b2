"""UEId (TS 29.522 5.25)."""

from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models import common as c
from nefgate.gateway.validation.shapes import Object, each, one_of

_MEMBERS = {
    **c.SESSION,
    **each(f.PORT, "appPortId portNumber"),
    "afId": f.NAME,
    "ueIpAddr": c.IP_ADDRESS,
    "ueMacAddr": f.MAC,
    "mtcProviderId": f.TEXT,
    "suppFeat": f.FEATURES,
}
_one_address = one_of("ueIpAddr", "ueMacAddr")

REQUEST = Object(_MEMBERS, _one_address, required=["afId"])
VERIFICATION = Object({**_MEMBERS, "msisdn": f.MSISDN}, _one_address, required=["afId", "msisdn"])
