"""The state of the link with the CAPIF core, for metrics, the console and `nefgate capif status`."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from nefgate.common.metrics import OptionalGauge
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.aef.shared_state import SharedState

UP = OptionalGauge(
    "nefgate_capif_up", "Whether the latest poll of the CAPIF core succeeded.", multiprocess_mode="livemin"
)
STALE = OptionalGauge(
    "nefgate_capif_stale",
    "Whether the CAPIF state is older than max_stale, so that every caller is refused.",
    multiprocess_mode="livemax",
)
CONFIRMED = OptionalGauge(
    "nefgate_capif_last_success_timestamp_seconds",
    "When the CAPIF core last confirmed the state in use, in seconds since the epoch.",
    multiprocess_mode="livemin",
)
PUBLISHED = OptionalGauge(
    "nefgate_capif_published_apis", "APIs that are published at the CAPIF core.", multiprocess_mode="livemin"
)
PROBLEMS = OptionalGauge(
    "nefgate_capif_problems",
    "How many of renewal, publishing and events are failing. `nefgate capif status` says why.",
    multiprocess_mode="livemax",
)
INVOKERS = OptionalGauge(
    "nefgate_capif_invokers", "Known invokers that have a security context here.", multiprocess_mode="livemax"
)


class Finding(NamedTuple):
    subject: str
    ok: bool
    text: str
    remedy: str | None = None


def report(settings: CapifSettings, link: CcfLink, shared: SharedState) -> dict[str, Any]:
    registration = link.registration
    if registration is None:
        state = "unregistered"
    elif time.time() - shared.confirmed > settings.max_stale:
        state = "stale"
    else:
        state = "degraded" if shared.error else "ok"
    functions = registration.functions if registration else {}
    return {
        "state": state,
        "healthy": state == "ok",
        "core": settings.embedded.public_url if settings.embedded else settings.url,
        "embedded": settings.embedded is not None,
        "aef_id": link.aef_id or None,
        "provider_id": registration.domain_id if registration else None,
        "security_methods": list(settings.security_methods),
        "published_apis": len(link.api_ids),
        "invokers": sum(1 for access in shared.invokers.values() if access.context),
        "last_success": as_time(shared.confirmed) if shared.confirmed else None,
        "serves_until": as_time(shared.confirmed + settings.max_stale) if shared.confirmed else None,
        "certificates_expire": {
            role: as_time(validity[1]) for role, each in functions.items() if (validity := each.validity())
        },
        "renewal_unfinished": list(registration.renewing) if registration else [],
        "error": shared.error,
    }


def with_findings(status: dict[str, Any], findings: Sequence[Finding]) -> dict[str, Any]:
    """The report, corrected by a diagnosis. That is newer than the last poll, and looks further."""
    state, error = status["state"], status["error"]
    if findings and not (core := findings[0]).ok:
        state = "degraded" if state == "ok" else state
        error = f"{core.text}; {core.remedy}" if core.remedy else core.text
    elif state == "ok" and not all(finding.ok for finding in findings):
        state = "impaired"
    listed = [finding._asdict() for finding in findings]
    return status | {"state": state, "healthy": state == "ok", "error": error, "findings": listed}


def export(status: dict[str, Any], confirmed: float) -> None:
    UP.set(status["healthy"])
    STALE.set(status["state"] in ("stale", "unregistered"))
    CONFIRMED.set(confirmed)
    PUBLISHED.set(status["published_apis"])
    PROBLEMS.set(len(status["problems"]))
    INVOKERS.set(status["invokers"])


def as_time(seconds: float) -> str:
    return datetime.fromtimestamp(min(seconds, 2**37), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
