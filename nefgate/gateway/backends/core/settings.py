"""The keys of a `type: core` entry under `backends:`."""

from typing import Annotated, Literal, Self
from uuid import UUID

from pydantic import Field, IPvAnyNetwork, model_validator

from nefgate.files.fields import BaseUrl, Seconds, Section
from nefgate.gateway.backends.circuit import GuardedTransport

BitRate = Annotated[str, Field(pattern=r"^\d+(\.\d+)? (bps|Kbps|Mbps|Gbps|Tbps)$")]


class Peer(GuardedTransport):
    protocol: Literal["auto", "http1", "h2c"] = "auto"
    """How to speak in cleartext; `auto` is `h2c` unless the dialect knows better. TLS negotiates."""
    timeout: Seconds = 5
    """Seconds for one exchange."""
    direct: bool = False
    """Call it directly although there is an `scp`."""
    redirects: tuple[BaseUrl, ...] = ()
    """Servers to which a 307 or 308 may take our token or certificate, besides those that the NRF lists."""


class Function(Peer):
    url: BaseUrl | None = None
    """Its API root. Without one it is discovered through the NRF."""


class Pcf(Function):
    url: BaseUrl | None = None
    """One PCF for every session. Without it, the PCF is the one that the BSF names."""
    scheme: Literal["http", "https"] | None = None
    """For a PCF that the BSF names. By default, the BSF's own scheme."""


class Gmlc(Function):
    client_type: Literal["VALUE_ADDED_SERVICES", "PLMN_OPERATOR_SERVICES"] | None = None
    """The kind of client that AFs are to the GMLC, whose privacy check depends on it. Without it, a
    location that is finer than a cell is refused."""
    timeout: Seconds = 12
    """Seconds for one exchange, which includes positioning."""


class HomeNef(Peer):
    url: BaseUrl | None = None
    """The API root of that network's NEF, which translates its GPSIs. Without it, only addresses work."""


class Nrf(Peer):
    url: BaseUrl
    """Its API root."""
    registration: bool = True
    """Register as a NEF and send heartbeats."""
    tokens: bool = False
    """Get an OAuth 2.0 access token from the NRF for every call."""
    instance_id: UUID | None = None
    """Our NF instance id. By default one is made and kept in the state store."""


class Scp(Peer):
    url: BaseUrl
    """Its API root. Every call goes there, with this section's TLS settings and timeout."""
    discovery: Literal["auto", "delegated"] = "auto"
    """`auto` asks the NRF if there is an `nrf` section. Otherwise, or with `delegated`, the SCP chooses."""


class Slice(Section):
    sst: int = Field(ge=0, le=255, strict=True)
    """The slice/service type."""
    sd: str | None = Field(None, pattern="^[0-9A-Fa-f]{6}$")
    """The slice differentiator, in quotes."""


class QosProfile(Section):
    reference: str | None = None
    """The QoS reference that the PCF knows."""
    media_type: (
        Literal["AUDIO", "VIDEO", "DATA", "APPLICATION", "CONTROL", "TEXT", "MESSAGE", "OTHER"] | None
    ) = None
    """From which a PCF without QoS references derives the 5QI."""
    max_uplink: BitRate | None = None
    """Such as `20 Mbps`."""
    max_downlink: BitRate | None = None
    """Such as `20 Mbps`."""
    min_uplink: BitRate | None = None
    """The guaranteed rate."""
    min_downlink: BitRate | None = None
    """The guaranteed rate."""

    @model_validator(mode="after")
    def _means_something(self) -> Self:
        if self.reference is None and self.media_type is None:
            raise ValueError("a profile needs `reference`, `media_type` or both")
        return self


class TrackingArea(Section):
    mcc: str = Field(pattern=r"^\d{3}$")
    """The country code, in quotes."""
    mnc: str = Field(pattern=r"^\d{2,3}$")
    """The network code, in quotes."""
    tac: str = Field(pattern="^([0-9A-Fa-f]{4}|[0-9A-Fa-f]{6})$")
    """The tracking area code in hexadecimal, in quotes."""


class Circle(Section):
    lat: float = Field(ge=-90, le=90)
    """The centre's latitude."""
    lon: float = Field(ge=-180, le=180)
    """The centre's longitude."""
    radius: float = Field(gt=0)
    """In metres."""


class Area(Section):
    tracking_areas: list[TrackingArea] = Field(min_length=1)
    """What the core is told."""
    circle: Circle | None = None
    """Where it lies. A shape in `geoAreas` that touches it selects the area."""
    civic: dict[str, str] = Field(default_factory=dict)
    """Its address, such as `{country: DE, A3: Berlin}`, for a civic address in `geoAreas`."""


class CoreOptions(Section):
    dialect: Literal["3gpp", "free5gc", "open5gs"] = "3gpp"
    """Which core this is."""
    nrf: Nrf | None = None
    """For registration, tokens, and finding the functions that have no `url`."""
    scp: Scp | None = None
    """A service communication proxy through which to reach the functions."""
    udm: Function = Field(default_factory=Function.model_construct)
    """Translates identifiers and reports monitoring events."""
    udr: Function = Field(default_factory=Function.model_construct)
    """Holds influence data and PFDs."""
    bsf: Function = Field(default_factory=Function.model_construct)
    """Finds the session and PCF of a UE address."""
    pcf: Pcf = Field(default_factory=Pcf.model_construct)
    """Holds application sessions."""
    smf: Peer = Field(default_factory=Peer.model_construct)
    """How to reach the address at which an SMF awaits an acknowledgement."""
    upf: Function = Field(default_factory=Function.model_construct)
    """Says which UE is behind a NAT's address and port, and which visitor has an address."""
    gmlc: Gmlc = Field(default_factory=Gmlc.model_construct)
    """Finds a position that is finer than a cell."""
    nwdaf: Function = Field(default_factory=Function.model_construct)
    """Gives analytics."""
    tsctsf: Function = Field(default_factory=Function.model_construct)
    """Controls time synchronization."""
    aanf: Function = Field(default_factory=Function.model_construct)
    """Gives AKMA keys."""
    ucmf: Function = Field(default_factory=Function.model_construct)
    """Holds the radio capabilities of device models."""
    user_consent: tuple[str, ...] = ()
    """The AFs (or `"*"`) whose MonitoringEvent locates a UE only while its user consents."""
    nat_addresses: tuple[IPvAnyNetwork, ...] = ()
    """The public ranges behind which UPFs put UEs. Without any, `portNumber` is refused."""
    smf_addresses: tuple[IPvAnyNetwork, ...] = ()
    """The ranges of the SMFs that may fetch PFDs and visitors' influence data on the internal listener.
    Without any, those services are off."""
    visitors: dict[Annotated[str, Field(pattern=r"^\d{3}-\d{2,3}$")], HomeNef] = Field(default_factory=dict)
    """By `MCC-MNC`, the networks whose subscribers' traffic AFs may steer here (HR-SBO)."""
    plmns: tuple[Annotated[str, Field(pattern=r"^\d{3}-\d{2,3}$")], ...] = ()
    """Home networks as `MCC-MNC`. A `plmnId` in traffic influence is one of them, or in `visitors`."""
    deadline: Seconds = 15
    """Seconds for all of one request's changes in the core. Clean-up after a crash waits as long."""
    session_check: Seconds = 30
    """Seconds between asking a PCF whether it still has a session. A lost one ends its resource."""
    default_dnn: str | None = None
    """For traffic influence that names no UE address, no `dnn` and no known `afServiceId`."""
    default_slice: Slice | None = None
    """The slice in the same case."""
    any_ue_group: str = "AnyUE"
    """The internal group id that stands for every UE in the UDR."""
    ip_domains: dict[str, list[str]] = Field(default_factory=dict)
    """For each IPv4 address domain, the AFs (or `"*"`) that may reach its sessions. No other does."""
    qos_profiles: dict[str, QosProfile] = Field(default_factory=dict)
    """The values that `qosReference` may take. Without any, it goes to the PCF as it is."""
    areas: dict[str, Area] = Field(default_factory=dict)
    """The operator's map, by the zone id that `validGeoZoneIds` uses."""
    subscriber_categories: dict[str, str] = Field(default_factory=dict)
    """The core's name for each value that `extSubscCats` may take."""
    max_monitoring_lifetime: Seconds = 30 * 86400
    """A monitoring subscription expires after this at the latest, in the UDM too."""

    @property
    def delegates_discovery(self) -> bool:
        return self.scp is not None and (self.scp.discovery == "delegated" or self.nrf is None)
