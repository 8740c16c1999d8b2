"""What `nefgate check` says of a configuration or policy that loads, but does not suit this core."""

from collections.abc import Collection, Iterator

from nefgate.files.errors import Fault, SettingError
from nefgate.gateway.backends.core.dialects import CHARGEABLE, INFLUENCE, PFD, QOS, UE_ID
from nefgate.gateway.backends.core.procedures.bit_rates import ignores_rates
from nefgate.gateway.backends.core.procedures.sessions import unverifiable_limit
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.identities.chain import Chain
from nefgate.gateway.identities.deny_names import KINDS, MAX_LOOKED_UP, denied_in
from nefgate.gateway.identities.udm import UdmLookUps
from nefgate.policies.model import Policy, Terms

_BY_ADDRESS = (INFLUENCE, QOS, CHARGEABLE, UE_ID)


def setting_warnings(network: Network, apis: Collection[str], chain: Chain) -> Iterator[SettingError]:
    """`apis` are those that this backend serves. `chain` has the resolvers under `identities`."""
    options, dialect = network.options, network.dialect
    name = options.dialect
    if QOS in apis:
        yield from _qos_warnings(network)
    if not dialect.finds_every_address and options.pcf.url and not options.bsf.url:
        yield SettingError(
            f"without a BSF, the PCF of {name} finds only some UEs by their address. Run the BSF, and "
            "give `nrf` or `bsf.url`",
            "pcf",
        )
    if INFLUENCE in apis and options.nrf and options.nrf.tokens and not dialect.notifies_with_token:
        yield SettingError(
            f"with OAuth on, the PCF of {name} refuses its UDR's notifications. Traffic influence for a "
            "gpsi or any UE, and its change or deletion, then reach only PDU sessions that begin later",
            "nrf",
            "tokens",
        )
    if PFD in apis and not dialect.takes_pfds:
        yield SettingError(
            f"the SMF of {name} takes PFDs only from its own routing file, so {PFD} stores PFDs that have "
            "no effect. Leave that API out of `apis`, unless something else reads them from the UDR",
            "dialect",
        )
    has_table = any(
        resolver.is_copy and resolver.networks() for resolver in chain.resolvers
    )  # even a partial one
    if UE_ID in apis and not (dialect.names_gpsis or has_table or _lists_names(network, chain)):
        yield SettingError(
            f"the UDM of {name} has no GPSI for a SUPI, so {UE_ID} answers UE_ID_NOT_AVAILABLE. List the "
            "subscribers in a file under `identities`",
            "dialect",
        )


def _lists_names(network: Network, chain: Chain) -> bool:
    """Whether anything says which GPSIs a SUPI has."""
    udm_does = network.dialect.names_gpsis
    return (udm_does and network.identifiers.available) or any(
        udm_does if isinstance(resolver, UdmLookUps) else resolver.is_complete("msisdn-")
        for resolver in chain.resolvers
    )


def _qos_warnings(network: Network) -> Iterator[SettingError]:
    options, dialect = network.options, network.dialect
    if not dialect.shows_sessions and not options.nrf:
        yield SettingError(
            f"only the NRF shows that the PCF of {options.dialect} has restarted. Without `nrf`, a change "
            "may hit a session of another client of that PCF, such as a P-CSCF",
            "dialect",
        )
    for name, profile in options.qos_profiles.items():
        if ignores_rates(profile, dialect):
            yield SettingError(
                f"{options.dialect} applies no bit rate to {profile.media_type}, so requests for this "
                "profile are refused: remove its rates, or change `media_type`",
                "qos_profiles",
                name,
            )
        if not profile.reference and profile.media_type in dialect.media_without_5qi:
            yield SettingError(
                f"{options.dialect} has no 5QI for {profile.media_type}, so its PCF refuses this profile: "
                "give it a `reference`",
                "qos_profiles",
                name,
            )


def policy_warnings(network: Network, apis: Collection[str], policy: Policy, chain: Chain) -> Iterator[Fault]:
    found: dict[Fault, None] = {}  # AFs that share a profile share its warnings
    for terms in [*(af.terms for af in policy.afs.values()), *filter(None, [policy.default])]:
        granted = [api for api in sorted(apis) if _may_create(terms, api)]
        for place, line, text in (
            *_findings(network, terms, granted),
            *_undecidable(network, terms, granted, chain),
        ):
            found[Fault(policy.path, line, f"{place}: {text}")] = None
    yield from found


def _may_create(terms: Terms, api: str) -> bool:
    return any(not rule.shadow and rule.covers(api, "POST") for rule in terms.allow)


def _findings(network: Network, terms: Terms, apis: list[str]) -> Iterator[tuple[str, int, str]]:
    limits = [limit for limit in terms.limits if limit.subscriptions and not limit.shadow]
    if unlimited := [api for api in apis if api != UE_ID and not any(each.covers(api) for each in limits)]:
        yield (
            terms.rule,
            terms.line,
            f"can fill the core, as no `subscriptions` limit covers {', '.join(unlimited)}: "
            "add {subscriptions: 100} to `limits`",
        )
    if QOS in apis and (place := unverifiable_limit(network, terms, QOS)):
        yield (
            *place,
            f"cannot be checked, as the PCF of {network.options.dialect} ignores DNN and slice. Requests "
            f"to {QOS} are refused until the backend has `nrf` or `bsf.url`",
        )


def _undecidable(
    network: Network, terms: Terms, apis: list[str], chain: Chain
) -> Iterator[tuple[str, int, str]]:
    """Deny rules on subscribers that this core does not give us the means to check."""
    for rule in terms.deny:
        denials = [denied_in(rule.ues, kind) for kind in KINDS] if rule.ues is not None else []
        covered = [api for api in apis if rule.covers_api(api)]
        if rule.shadow or not covered or not any(map(any, denials)):
            continue
        can_look_up = network.identifiers.available or bool(chain.resolvers)
        names_holder = network.bindings.available and network.dialect.binding_names_subscriber
        if not names_holder and not set(covered).isdisjoint(_BY_ADDRESS):
            why = "no BSF says which subscriber has an address, so requests by address"
            remedy = "Deny addresses instead"
        elif (not can_look_up or any(denied.other for denied in denials)) and not _lists_names(
            network, chain
        ):
            why = (
                f"nothing says which GPSIs a SUPI has, and a pattern or a list of over {MAX_LOOKED_UP} names "
                "cannot be looked up. Requests that name the UE in another way than the rule"
            )
            remedy = "List every subscriber in a file under `identities`, without `partial`"
        else:
            continue
        yield rule.name, rule.line, f"cannot be checked: {why} get 403 POLICY_NOT_CHECKABLE. {remedy}"
