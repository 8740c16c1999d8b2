"""What `nefgate check` says of a configuration or policy that loads, but does not suit this core."""

from collections.abc import Collection, Iterator

from nefgate.files.errors import Fault, SettingError
from nefgate.gateway.backends.core.dialects import QOS, UE_ID
from nefgate.gateway.backends.core.procedures.bit_rates import ignores_rates
from nefgate.gateway.backends.core.procedures.sessions import unverifiable_limit
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.policies.model import Policy, Terms


def setting_warnings(network: Network, apis: Collection[str]) -> Iterator[SettingError]:
    """`apis` are those that this backend serves."""
    options, dialect = network.options, network.dialect
    if QOS not in apis:
        return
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


def policy_warnings(network: Network, apis: Collection[str], policy: Policy) -> Iterator[Fault]:
    found: dict[Fault, None] = {}  # AFs that share a profile share its warnings
    for terms in [*(af.terms for af in policy.afs.values()), *filter(None, [policy.default])]:
        granted = [api for api in sorted(apis) if _may_create(terms, api)]
        for place, line, text in _findings(network, terms, granted):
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
