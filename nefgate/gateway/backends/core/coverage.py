"""Which APIs the configured core can serve, and why not the others."""

from nefgate.files.errors import SettingError
from nefgate.gateway.backends.core import dialects
from nefgate.gateway.backends.core.served import APIS, MAPPED
from nefgate.gateway.backends.core.southbound.network import Network


def check_options(network: Network, has_callbacks: bool) -> None:
    options, dialect = network.options, network.dialect
    if not has_callbacks:
        raise SettingError(
            "the core needs somewhere to send its callbacks: add an `internal:` section", "type"
        )
    if options.nrf and options.nrf.tokens and not dialect.issues_tokens:
        raise SettingError(f"the NRF of {options.dialect} issues no tokens", "nrf", "tokens")
    if options.nat_addresses and not network.ue_addresses.available:
        raise SettingError("only a UPF knows who is behind a NAT: give `nrf` or `upf.url`", "nat_addresses")
    if options.visitors and not (options.smf_addresses and network.repository.available):
        raise SettingError("needs a UDR, and `smf_addresses`: SMFs get visitors' routes from us", "visitors")
    if own := sorted(options.visitors.keys() & options.plmns):
        raise SettingError("is a home network in `plmns`", "visitors", own[0])
    for key in ("nat_addresses", "smf_addresses"):
        if getattr(options, key) and options.dialect != "3gpp":
            raise SettingError(f"the SMF and UPF of {options.dialect} have no part in these services", key)
    if options.gmlc.client_type and not (
        network.services["ngmlc-loc"].available and dialect.carries_mapped_apis
    ):
        raise SettingError("needs the dialect `3gpp`, and `nrf` or `gmlc.url`", "gmlc", "client_type")
    if not dialect.reads_qos_reference:
        for name, profile in options.qos_profiles.items():
            if profile.media_type is None:
                message = f"{options.dialect} ignores QoS references: give the profile a `media_type`"
                raise SettingError(message, "qos_profiles", name)
    if len(unserved(network)) == len(APIS):
        raise SettingError("no API can be served: give `nrf`, or the `url` of each function", "type")


def unserved(network: Network) -> dict[str, str]:
    reasons = {}

    def lacking(available: bool, functions: str, *apis: str) -> None:
        if not available:
            reasons.update(dict.fromkeys(apis, f"it needs `nrf`, or the `url` of {functions}"))

    sessions = network.bindings.available or network.policy.available
    lacking(sessions, "`bsf` or `pcf`", dialects.QOS, dialects.CHARGEABLE)
    lacking(sessions or network.repository.available, "`bsf`, `pcf` or `udr`", dialects.INFLUENCE)
    lacking(network.repository.available, "`udr`", dialects.PFD)
    lacking(network.events.available, "`udm`", dialects.MONITORING)
    lacking(network.bindings.available, "`bsf`", dialects.UE_ID)
    for kind in MAPPED:
        for service in (network.services[name] for name in kind.services):
            lacking(service.available, f"`{service.row.function}`", kind.api)
        if not network.dialect.carries_mapped_apis:
            reasons[kind.api] = f"{network.options.dialect} is not known to carry out the procedure"
    if not network.dialect.reads_qos_reference and not network.options.qos_profiles:
        reasons[dialects.QOS] = (
            f"{network.options.dialect} ignores QoS references, so it needs `qos_profiles`"
        )
    return reasons | dict(network.dialect.unserved)
