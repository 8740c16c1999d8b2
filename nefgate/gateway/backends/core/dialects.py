"""Everything in which one core differs from another. No other module knows a core by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field

INFLUENCE = "3gpp-traffic-influence"
QOS = "3gpp-as-session-with-qos"
CHARGEABLE = "3gpp-chargeable-party"
MONITORING = "3gpp-monitoring-event"
PFD = "3gpp-pfd-management"
UE_ID = "3gpp-ueid"
APIS = (INFLUENCE, QOS, CHARGEABLE, MONITORING, PFD, UE_ID)

_COMMON_EVENTS = frozenset(
    {
        "ACCESS_TYPE_CHANGE",
        "FAILED_RESOURCES_ALLOCATION",
        "PLMN_CHG",
        "QOS_NOTIF",
        "SUCCESSFUL_RESOURCES_ALLOCATION",
        "USAGE_REPORT",
    }
)


@dataclass(frozen=True, slots=True)
class Dialect:
    """The defaults are 3GPP's Release 18."""

    unserved: Mapping[str, str] = field(default_factory=dict)
    """Why this core cannot serve an API."""
    carries_mapped_apis: bool = True
    """Whether it acts on what the APIs of `served.MAPPED` write. To store it is not enough."""
    unsupported: frozenset[str] = frozenset()
    """Northbound members whose southbound counterpart this core would ignore."""
    unsupported_features: frozenset[str] = frozenset()

    # Transport and discovery
    http1_functions: frozenset[str] = frozenset()
    """Functions that have no cleartext HTTP/2."""
    requester_type: str = "NEF"
    issues_tokens: bool = True

    # UDM
    translates_groups: bool = True
    names_gpsis: bool = True
    """Whether its UDM says which GPSIs a SUPI has."""

    # BSF
    binding_names_subscriber: bool = True

    # UDR
    lists_data_sets: bool = True
    """Whether its profile in the NRF names all the data sets that it holds."""
    put_merges: bool = False
    """Whether a PUT keeps the members that the new document lacks."""
    routes_by_type_of_service: bool = True
    """Whether a filter of influence data keeps its `tosTC`."""
    finds_slice_without_sd: bool = True
    notifies_with_token: bool = True
    """Whether its word of changed influence data reaches a PCF that checks tokens."""

    # SMF
    takes_pfds: bool = True

    # PCF
    pcf_events: frozenset[str] = _COMMON_EVENTS | {"QOS_MONITORING"}
    reads_qos_reference: bool = True
    routes_by_filter: bool = True
    """False where routing for one PDU session works only with an application id."""
    finds_every_address: bool = True
    """Whether the PCF finds a session by its address alone, without the SUPI from a BSF."""
    wraps_patch: bool = True
    """Whether an update goes inside `ascReqData`."""
    patch_needs: tuple[str, ...] = ()
    """Members that an update must hold even if they have not changed."""
    patch_needs_area: bool = False
    """Whether an update of `afRoutReq` must hold `spVal`, if only an empty one."""
    patchable_media: frozenset[str] | None = None
    """The members of a media component that an update really changes. None: all, and `afAppId` too."""
    shares_rules: bool = False
    """Whether a UE's sessions for the same traffic share one PCC rule, which deleting either removes."""
    shows_sessions: bool = True
    """Whether a GET returns the session, and so shows whose it is."""
    removes_terminated: bool = False
    """Whether the PCF removes a session that it terminates, and must not be asked to."""
    checks_dnn_and_slice: bool = True
    """Whether the PCF looks for the UE's session only on the DNN and slice that it is given."""
    needs_exact_ipv6: bool = False
    """Whether a UE is found only by the IPv6 address that it was assigned, not by others of its prefix."""
    needs_flows: bool = False
    max_flows: int = 64
    max_filters: int = 128
    simple_filters: bool = False
    """Whether a filter is read right only without `tosTC`, lists of ports and the like."""
    adds_rate_per_filter: bool = False
    """Whether a media component's bit rate is granted once for each filter in that direction."""
    media_without_rates: frozenset[str] = frozenset()
    """Media types whose bit rates are ignored."""
    media_without_5qi: frozenset[str] = frozenset()
    """Media types that are refused without a QoS reference."""
    pcf_refusals: Mapping[int, str] = field(default_factory=dict)
    """What the operator should look at when the PCF refuses a create with this status and no cause."""
    states_features: bool = True
    """Whether a feature missing from a PCF's or UDR's answer means that it ignored the request for it."""
    points_at_duplicates: bool = True
    """Whether a repeated create may be answered with 303 and the session that exists."""


_NEWER_MEMBERS = frozenset(
    {
        "afAckInd",
        "altQoSReferences",
        "disUeNotif",
        "easIpReplaceInfos",
        "easRedisInd",
        "ethFlowInfo",
        "ethTrafficFilters",
        "externalGroupIds",
        "extSubscCats",
        "macAddr",
        "maxAllowedUpLat",
        "metadata",
        "qosMonInfo",
        "sfcIdDl",
        "sfcIdUl",
        "simConnInd",
        "simConnTerm",
        "tfcCorreInfo",
    }
)
_NEWER_FEATURES = frozenset(
    {
        "AF_latency",
        "AlternativeQoS_5G",
        "CommonEASDNAI",
        "DisableUENotification_5G",
        "EASDiscovery",
        "EASIPreplacement",
        "EthAsSessionQoS_5G",
        "EthChgParty_5G",
        "FinerGranUEs",
        "MacAddressRange",
        "MacAddressRange_5G",
        "QoSMonitoring_5G",
        "SFC",
        "SimultConnectivity",
        "ULBuffering",
        "URLLC",
    }
)
# Its PCF passes on only the routes and the subscription to path changes. Its SMF never says which groups
# a session belongs to, so influence data for a group matches no session.
_LOST_IN_FREE5GC_ROUTING = frozenset(
    {
        "addrPreserInd",
        "appReloInd",
        "externalGroupId",
        "geoAreas",
        "tempValidities",
        "tfcCorrInd",
        "validGeoZoneIds",
    }
)

DIALECTS = {
    "3gpp": Dialect(),
    "free5gc": Dialect(
        unserved={
            MONITORING: "free5GC's UDM accepts event subscriptions but never reports",
            CHARGEABLE: "free5GC's SMF does not offer sponsored data",
        },
        carries_mapped_apis=False,
        unsupported=_NEWER_MEMBERS | _LOST_IN_FREE5GC_ROUTING | {"sponsorInfo", "usageThreshold"},
        unsupported_features=_NEWER_FEATURES,
        http1_functions=frozenset({"bsf"}),
        translates_groups=False,
        names_gpsis=False,
        lists_data_sets=False,  # it names only SUBSCRIPTION
        put_merges=True,
        routes_by_type_of_service=False,
        finds_slice_without_sd=False,
        notifies_with_token=False,
        takes_pfds=False,
        pcf_events=_COMMON_EVENTS - {"USAGE_REPORT"},  # it counts usage only for a sponsor
        reads_qos_reference=False,
        routes_by_filter=False,
        finds_every_address=False,
        wraps_patch=False,
        patch_needs=("evSubsc",),  # an update without it ends the events
        patch_needs_area=True,
        patchable_media=frozenset(),  # an update drops a rule for an application, and leaves those for flows
        shares_rules=True,
        adds_rate_per_filter=True,
        media_without_rates=frozenset({"DATA", "CONTROL", "TEXT", "MESSAGE", "OTHER"}),
        states_features=False,
        points_at_duplicates=False,
    ),
    "open5gs": Dialect(
        unserved={
            INFLUENCE: "Open5GS's PCF ignores routing requirements and its UDR has no influence data",
            CHARGEABLE: "Open5GS's PCF does QoS only",
            MONITORING: "Open5GS's UDM has no event exposure",
            PFD: "Open5GS's UDR has no PFD data",
            UE_ID: "Open5GS's BSF does not say whose session it found",
        },
        carries_mapped_apis=False,
        unsupported=_NEWER_MEMBERS | {"exterAppId", "ipDomain", "sponsorInfo", "usageThreshold"},
        unsupported_features=_NEWER_FEATURES | {"AppId"},
        requester_type="AF",  # its NRF hides the PCF and BSF from a NEF
        issues_tokens=False,
        translates_groups=False,
        names_gpsis=False,
        binding_names_subscriber=False,
        pcf_events=frozenset(),
        patch_needs=("medComponents",),
        # For another 5QI it adds a second rule, and its SMF never takes a filter out of a rule.
        patchable_media=frozenset({"marBwDl", "marBwUl", "mirBwDl", "mirBwUl"}),
        shows_sessions=False,
        removes_terminated=True,  # a delete at that moment can crash it
        checks_dnn_and_slice=False,
        needs_exact_ipv6=True,
        needs_flows=True,
        max_flows=8,  # it drops the rest without a word
        max_filters=15,
        simple_filters=True,
        adds_rate_per_filter=True,
        media_without_5qi=frozenset({"DATA", "APPLICATION", "TEXT", "MESSAGE", "OTHER"}),
        pcf_refusals={
            400: "a QoS profile needs a `reference`, unless its `media_type` is AUDIO, VIDEO or CONTROL",
            403: "the profile's `reference` must be in the PCF's own `qos_profiles`, and the subscriber "
            "needs a PCC rule with that 5QI on this DNN. The PCF's log says which is missing",
        },
        states_features=False,
        points_at_duplicates=False,
    ),
}
