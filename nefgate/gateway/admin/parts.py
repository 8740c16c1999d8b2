"""The state of the gateway's parts in an operator's words, for one worker and for the node."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, TypedDict

from nefgate.common.events import Events
from nefgate.common.metrics import CERTIFICATE_EXPIRY
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.backends.registry import Backends
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.credentials.service import Credentials
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.limits.limiter import Limiter
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.server.reload import FileWatch, Reloader
from nefgate.gateway.state.store import Store
from nefgate.gateway.validation.service import Validator

events = Events(__name__)

Level = Literal["off", "ok", "warning", "down"]
LEVELS: tuple[Level, ...] = ("off", "ok", "warning", "down")

CERTIFICATE_WARNING_DAYS = 14
QUEUE_WARNING_SECONDS = 900
MAX_FACTS = 40
MAX_TEXT = 600
_LIKE_A_SUBSCRIBER = re.compile(r"\d{7,}")


class Part(TypedDict):
    name: str
    level: Level
    summary: str
    facts: list[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class WorkerParts:
    capif: CapifProvider | None
    backends: Backends
    served: ServedApis
    limiter: Limiter
    store: Store
    notifications: Notifications
    resources: Resources
    reloader: Reloader
    policies: PolicySource
    validator: Validator
    identities: Identities
    credentials: Credentials

    def describe(self) -> list[Part]:
        return [
            _capif(self.capif),
            *_backends(self.backends, self.served),
            _limiter(self.limiter.status()),
            _store(self.store),
            _notifications(self.notifications.status()),
            _resources(self.resources.status()["frozen"]),
            _reloads(self.reloader.watches),
            _policy(self.policies, self.validator),
            _subscribers(self.identities),
            _token_keys(self.credentials.status()),
            _certificates(),
        ]


def of_node(reports: Sequence[Sequence[Part]], workers: int) -> list[Part]:
    """Each part as the worker that is worst off sees it: they find out about a failure one by one."""
    views: dict[str, list[Part]] = {}
    for report in reports:
        for part in report:
            views.setdefault(part["name"], []).append(part)
    parts = []
    for alike in views.values():
        worst = max(alike, key=lambda part: LEVELS.index(part["level"])).copy()
        if (affected := sum(part["level"] == worst["level"] for part in alike)) < len(alike):
            worst["summary"] += f" ({affected} of {len(alike)} workers)"
        parts.append(worst)
    running = min(len(reports), workers)
    level: Level = "ok" if running == workers else "warning"
    return [*parts, _part("Workers", level, f"{running} of {workers} reporting", {})]


def _capif(capif: CapifProvider | None) -> Part:
    if capif is None:
        return _part("CAPIF", "off", "Not configured", {})
    status = capif.status()
    states: dict[str, tuple[Level, str]] = {
        "ok": ("ok", f"{_count(status['published_apis'], 'API')}, {_count(status['invokers'], 'invoker')}"),
        "degraded": ("warning", "No answer from the CAPIF core; serving what it last said"),
        "stale": ("down", "The CAPIF core has been silent too long; callers are refused"),
        "unregistered": ("down", "Not registered; callers are refused"),
    }
    level, summary = states[status["state"]]
    if level == "ok" and status["problems"]:
        level, summary = "warning", "Registered, but upkeep is failing"
    return _part("CAPIF", level, summary, status)


def _backends(backends: Backends, served: ServedApis) -> Iterator[Part]:
    for name, backend in backends.by_name.items():
        title = f"Backend {name}"
        if (status := _ask(backend)) is None:
            yield _part(title, "warning", "It cannot report its state", {})
            continue
        peers = status.get("upstreams") or status.get("functions")
        silent = [str(peer) for peer, up in peers.items() if not up] if isinstance(peers, dict) else []
        kind = backends.type_of(name)
        if silent:
            level: Level = "down" if len(silent) == len(peers or ()) else "warning"
            yield _part(title, level, f"No answer from {', '.join(silent)}", status)
        elif not status.get("healthy", True):
            yield _part(title, "down", "Unhealthy", status)
        else:
            apis = sum(api in served and not served[api].to_af for api in backend.context.apis)
            yield _part(title, "ok", f"{kind}, {_count(apis, 'API')}", status)


def _limiter(status: dict[str, Any]) -> Part:
    if status["healthy"]:
        return _part("Limiter", "ok", "In Redis" if status["store"] == "redis" else "On this node", {})
    if status["on_failure"] == "local":
        return _part("Limiter", "warning", "Redis is down; counting on this node", {})
    return _part("Limiter", "down", "Redis is down; requests under a limit are refused", {})


def _store(store: Store) -> Part:
    kind = "PostgreSQL" if store.postgresql else "SQLite"
    if store.healthy:
        return _part("State store", "ok", kind, {})
    return _part("State store", "down", f"{kind} is failing; see the log", {})


def _notifications(status: dict[str, Any]) -> Part:
    if not status["relayed"]:
        return _part("Notifications", "off", "Not relayed: no internal port", {})
    summary = f"{status['queued']:,.0f} queued, {status['given_up']:,.0f} given up"
    if late := status["oldest_seconds"] > QUEUE_WARNING_SECONDS:
        summary += f"; the oldest for {status['oldest_seconds'] / 60:,.0f} min"
    return _part("Notifications", "warning" if late else "ok", summary, status)


def _resources(frozen: Mapping[str, int]) -> Part:
    if not frozen:
        return _part("Resources", "ok", "None is frozen", {})
    summary = f"{sum(frozen.values()):,} frozen, which may still act in the network"
    most = dict(sorted(frozen.items(), key=lambda pair: -pair[1])[:MAX_FACTS])
    return _part(
        "Resources", "warning", summary, {"frozen": most, "see": "nefgate resources list --forbidden"}
    )


def _reloads(watches: Sequence[FileWatch]) -> Part:
    facts = {watch.name: _reload_error(watch) if watch.error else "loaded" for watch in watches}
    if broken := [watch.name for watch in watches if watch.error]:
        summary = f"Not reloaded: {', '.join(broken)}. The last good state is serving"
        return _part("Reloads", "warning", summary, facts)
    return _part("Reloads", "ok", "No failed reload", facts)


def _reload_error(watch: FileWatch) -> str:
    """The message may quote the file."""
    if watch.name == "identities":
        return "see the log, or run nefgate check"
    return _LIKE_A_SUBSCRIBER.sub("…", watch.error or "")


def _policy(policies: PolicySource, validator: Validator) -> Part:
    status = policies.status()
    summary = _count(status["afs"], "AF") + (" and a default profile" if status["default_profile"] else "")
    facts = {"file": policies.current.path.name, "validation": validator.status()["mode"]}
    return _part("Policy", "ok", summary, facts)


def _subscribers(identities: Identities) -> Part:
    if (status := _ask(identities)) is None:
        return _part("Subscribers", "warning", "A resolver cannot report its state", {})
    if not (resolvers := status["resolvers"]):
        return _part("Subscribers", "off", "No resolver", {})
    if failing := [str(one["type"]) for one in resolvers if not one.get("healthy", True)]:
        return _part("Subscribers", "down", f"{', '.join(failing)} is failing", status)
    return _part("Subscribers", "ok", _count(len(resolvers), "resolver"), status)


def _token_keys(status: dict[str, Any]) -> Part:
    issuers = status["issuers"]
    if keyless := [one["name"] for one in issuers if one.get("keys") == 0]:
        return _part("Token keys", "down", f"No keys of {', '.join(keyless)}", status)
    if failing := [one["name"] for one in issuers if one.get("error")]:
        return _part("Token keys", "warning", f"No usable answer from {', '.join(failing)}", status)
    return _part("Token keys", "ok" if issuers else "off", _count(len(issuers), "issuer"), status)


def _certificates() -> Part:
    samples = [sample for metric in CERTIFICATE_EXPIRY.collect() for sample in metric.samples]
    ends = {sample.labels["certificate"]: sample.value for sample in samples}
    if not ends:
        return _part("Certificates", "off", "None read yet", {})
    facts = {name: f"{datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M} UTC" for name, end in ends.items()}
    first = min(ends, key=ends.__getitem__)
    days = int((ends[first] - time.time()) // 86400)
    if days < 0:
        return _part("Certificates", "down", f"{first} has expired", facts)
    level: Level = "warning" if days < CERTIFICATE_WARNING_DAYS else "ok"
    return _part("Certificates", level, f"First expiry in {_count(days, 'day')}", facts)


def _ask(plugin: Any) -> dict[str, Any] | None:
    """A plugin's fault must not take the console away."""
    try:
        return dict(plugin.status())
    except Exception:
        events.exception("the status of %s failed, and the console leaves it out", type(plugin).__name__)
        return None


def _part(name: str, level: Level, summary: str, status: Mapping[str, Any]) -> Part:
    facts = [
        (str(key).replace("_", " "), _words(value)[:MAX_TEXT])
        for key, value in status.items()
        if key != "healthy" and value not in (None, "", [], {})
    ]
    return Part(name=name, level=level, summary=summary[:MAX_TEXT], facts=facts[:MAX_FACTS])


def _words(value: Any, between: str = "\n") -> str:
    if isinstance(value, Mapping):
        return between.join(f"{key}: {_words(each, ', ')}" for key, each in value.items() if each is not None)
    if isinstance(value, list | tuple):
        return between.join(_words(each, ", ") for each in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value).encode(errors="replace").decode()


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
