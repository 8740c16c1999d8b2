"""Every API that the backend can carry out. Coverage, the dialects and the demo follow from this list."""

from nefgate.gateway.backends.core import dialects
from nefgate.gateway.backends.core.apis.akma import Akma
from nefgate.gateway.backends.core.apis.am_policy import AmPolicy
from nefgate.gateway.backends.core.apis.analytics import Analytics
from nefgate.gateway.backends.core.apis.asti import Asti
from nefgate.gateway.backends.core.apis.bdt import Bdt
from nefgate.gateway.backends.core.apis.iptv import Iptv
from nefgate.gateway.backends.core.apis.pdtq import Pdtq
from nefgate.gateway.backends.core.apis.racs import Racs
from nefgate.gateway.backends.core.apis.time_sync import TimeSync
from nefgate.gateway.backends.core.apis.ue_address import UeAddress
from nefgate.gateway.backends.core.procedures.mapped import Mapped

MAPPED: tuple[type[Mapped], ...] = (
    # Through the UDR
    Iptv,
    # Through the UDM
    # Through the PCF
    Bdt,
    Pdtq,
    AmPolicy,
    # Through other functions
    Analytics,
    TimeSync,
    Asti,
    Akma,
    Racs,
    UeAddress,
)

APIS = (*dialects.APIS, *(kind.api for kind in MAPPED))
