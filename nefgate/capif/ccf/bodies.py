"""The members of TS 29.222's request bodies that the CAPIF core acts on."""

from ipaddress import IPv4Address, IPv6Address
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from nefgate.capif.ccf.destinations import web_url

Name = Annotated[str, Field(min_length=1, max_length=256)]
Text = Annotated[str, Field(max_length=2048)]
Pem = Annotated[str, Field(max_length=16384)]
Names = Annotated[list[Name], Field(min_length=1, max_length=1000)]
Features = Annotated[str, Field(pattern=r"^[A-Fa-f0-9]*$", max_length=64)]


def agreed_features(offered: str | None, ours: int) -> str:
    """Those that both sides have (TS 29.500 6.6.2). A client that does not say is told ours."""
    return f"{ours if offered is None else int(offered or '0', 16) & ours:X}"


class Body(BaseModel):
    """Unknown members are dropped: clients send filler, and later releases add more."""

    model_config = ConfigDict(alias_generator=to_camel, defer_build=True)

    def document(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


class Kept(Body):
    """Unknown members are kept, because the CAPIF core passes this body on to others."""

    model_config = ConfigDict(extra="allow")


class CertificateUse(Body):
    thumbprint: Name


class RegistrationInformation(Body):
    api_prov_pub_key: Pem


class ProviderFunction(Body):
    api_prov_func_id: Name | None = None
    api_prov_func_role: Literal["AEF", "APF", "AMF"]
    api_prov_func_info: Text | None = None
    reg_info: RegistrationInformation


class ProviderDetails(Body):
    api_prov_funcs: Annotated[list[ProviderFunction], Field(min_length=1, max_length=64)]
    api_prov_dom_info: Text | None = None
    reg_sec: Pem


class OnboardingInformation(Body):
    api_invoker_public_key: Pem


class InvokerDetails(Body):
    onboarding_information: OnboardingInformation
    notification_destination: Text
    api_invoker_information: Text | None = None


class Interface(Kept):
    fqdn: Annotated[str, Field(pattern=r"^[0-9A-Za-z][0-9A-Za-z._-]*$", max_length=253)] | None = None
    ipv4_addr: IPv4Address | None = None
    ipv6_addr: IPv6Address | None = None
    port: Annotated[int, Field(ge=0, le=65535)] | None = None
    api_prefix: Text | None = None
    security_methods: Names | None = None

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if [self.fqdn, self.ipv4_addr, self.ipv6_addr].count(None) != 2:
            raise ValueError("give exactly one of fqdn, ipv4Addr and ipv6Addr")
        return self


class CustomOperation(Kept):
    comm_type: Name


class Resource(Kept):
    resource_name: Name
    comm_type: Name
    uri: Text
    cust_operations: list[CustomOperation] | None = None


class Version(Kept):
    api_version: Name
    resources: Annotated[list[Resource], Field(min_length=1)] | None = None
    cust_operations: list[CustomOperation] | None = None


class Profile(Kept):
    aef_id: Name
    versions: Annotated[list[Version], Field(min_length=1)]
    security_methods: Names | None = None
    domain_name: Name | None = None
    interface_descriptions: Annotated[list[Interface], Field(min_length=1, max_length=16)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.domain_name is None) == (self.interface_descriptions is None):
            raise ValueError("give exactly one of domainName and interfaceDescriptions")
        # One profile without this member would crash OpenCAPIF's SDK for every invoker that finds it.
        if self.security_methods is None:
            interfaces = self.interface_descriptions or ()
            offered = {method for interface in interfaces for method in interface.security_methods or ()}
            self.security_methods = sorted(offered) or ["OAUTH"]
        return self


def _fits_a_scope(name: str) -> str:
    if not name.isprintable() or any(character in name for character in " ,;:#"):
        raise ValueError("a token's scope could not name this API: leave out spaces and , ; : #")
    return name


class ApiStatus(Kept):
    aef_ids: list[Name]


class ServiceDescription(Kept):
    api_name: Annotated[Name, AfterValidator(_fits_a_scope)]
    aef_profiles: Annotated[list[Profile], Field(min_length=1, max_length=64)] | None = None
    api_status: ApiStatus | None = None
    api_supp_feats: Features | None = None


class SecurityInformation(Body):
    aef_id: Name | None = None
    interface_details: Interface | None = None
    api_id: Name | None = None
    pref_security_methods: Annotated[list[Name], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if (self.aef_id is None) == (self.interface_details is None):
            raise ValueError("give exactly one of aefId and interfaceDetails")
        return self


class SecurityContext(Body):
    security_info: Annotated[list[SecurityInformation], Field(min_length=1, max_length=1000)]
    notification_destination: Text
    supported_features: Features | None = None


class Revocation(Body):
    api_invoker_id: Name
    aef_id: Name | None = None
    api_ids: Names
    cause: Name


class EventFilter(Body):
    api_ids: Names | None = None
    api_invoker_ids: Names | None = None
    aef_ids: Names | None = None


class Subscription(Body):
    events: Annotated[list[Name], Field(min_length=1, max_length=32)]
    event_filters: Annotated[list[EventFilter], Field(max_length=32)] | None = None
    event_req: dict[str, Any] | None = None
    notification_destination: Annotated[str, AfterValidator(web_url)]
    supported_features: Features | None = None


class LogEntry(Kept):
    api_id: Name
    api_name: Name
    api_version: Name
    resource_name: Text
    protocol: Name
    result: Name
    operation: Name | None = None
    uri: Text | None = None
    invocation_time: AwareDatetime | None = None
    invocation_latency: Annotated[int, Field(ge=0, le=2**31)] | None = None


class InvocationLog(Body):
    aef_id: Name
    api_invoker_id: Name
    logs: Annotated[list[LogEntry], Field(min_length=1)]
