"""Every API that the backend can carry out. Coverage, the dialects and the demo follow from this list."""

from nefgate.gateway.backends.core import dialects
from nefgate.gateway.backends.core.apis.iptv import Iptv
from nefgate.gateway.backends.core.procedures.mapped import Mapped

MAPPED: tuple[type[Mapped], ...] = (
    # Through the UDR
    Iptv,
    # Through the UDM
    # Through the PCF
    # Through other functions
)

APIS = (*dialects.APIS, *(kind.api for kind in MAPPED))
