"""Every API that the backend can carry out. Coverage, the dialects and the demo follow from this list."""

from nefgate.gateway.backends.core import dialects
from nefgate.gateway.backends.core.apis.acs import Acs
from nefgate.gateway.backends.core.apis.akma import Akma
from nefgate.gateway.backends.core.apis.am_influence import AmInfluence
from nefgate.gateway.backends.core.apis.am_policy import AmPolicy
from nefgate.gateway.backends.core.apis.analytics import Analytics
from nefgate.gateway.backends.core.apis.applying_bdt import ApplyingBdt
from nefgate.gateway.backends.core.apis.asti import Asti
from nefgate.gateway.backends.core.apis.bdt import Bdt
from nefgate.gateway.backends.core.apis.communication_patterns import CommunicationPatterns
from nefgate.gateway.backends.core.apis.coverage_restriction import CoverageRestriction
from nefgate.gateway.backends.core.apis.dnai_mapping import DnaiMapping
from nefgate.gateway.backends.core.apis.eas_deployment import EasDeployment
from nefgate.gateway.backends.core.apis.ecs_address import EcsAddress
from nefgate.gateway.backends.core.apis.ecs_provision import EcsProvision
from nefgate.gateway.backends.core.apis.group_parameters import GroupParameters
from nefgate.gateway.backends.core.apis.iptv import Iptv
from nefgate.gateway.backends.core.apis.lan import Lan
from nefgate.gateway.backends.core.apis.lpi import Lpi
from nefgate.gateway.backends.core.apis.network_parameters import NetworkParameters
from nefgate.gateway.backends.core.apis.pdtq import Pdtq
from nefgate.gateway.backends.core.apis.racs import Racs
from nefgate.gateway.backends.core.apis.service_parameter import ServiceParameter
from nefgate.gateway.backends.core.apis.slice_parameters import SliceParameters
from nefgate.gateway.backends.core.apis.time_sync import TimeSync
from nefgate.gateway.backends.core.apis.ue_address import UeAddress
from nefgate.gateway.backends.core.procedures.mapped import Mapped

MAPPED: tuple[type[Mapped], ...] = (
    # Through the UDR
    Iptv,
    ServiceParameter,
    ApplyingBdt,
    AmInfluence,
    EasDeployment,
    DnaiMapping,
    EcsAddress,
    # Through the UDM
    CommunicationPatterns,
    NetworkParameters,
    Lan,
    Lpi,
    Acs,
    EcsProvision,
    CoverageRestriction,
    GroupParameters,
    SliceParameters,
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
