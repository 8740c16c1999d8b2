"""What a CAPIF core says of one invoker at our AEF: its security context and its access control policies."""

import ast
import base64
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

EVERY_API = "*"
"""The key of a context entry that names our AEF and no API."""

_PSK_BYTES = range(16, 257)
_FAR = 2.0**40


class Entry(NamedTuple):
    methods: tuple[str, ...]
    psk: str | None = None
    """In hex."""


class Allowance(NamedTuple):
    per_second: int | None = None
    total: int | None = None
    periods: tuple[tuple[float, float], ...] = ()
    """Empty for any time."""

    def open_at(self, now: float) -> bool:
        return not self.periods or any(start <= now < stop for start, stop in self.periods)

    def ended_by(self, now: float) -> bool:
        return bool(self.periods) and all(stop <= now for _, stop in self.periods)


@dataclass(frozen=True, slots=True)
class InvokerAccess:
    """What one invoker may call. The mappings are keyed by API id."""

    context: Mapping[str, Entry] = field(default_factory=dict, repr=False)
    allowances: Mapping[str, Allowance] = field(default_factory=dict)
    revoked: frozenset[str] = frozenset()
    """What the CAPIF core revoked by calling us, and still lists."""
    offboarded: float | None = None
    """When the CAPIF core first said that it knows no such invoker."""
    released: bool = False
    """Whether the offboarding is complete, so that the invoker can be forgotten."""
    certificate: str | None = None
    """The thumbprint of its newest certificate, if the CAPIF core says it."""
    renewing: bool = False
    """Whether the CAPIF core is still waiting to see that certificate in use."""
    policies_due: float = 0.0
    """By when the CAPIF core should have written a policy for each API that the context last gained."""

    def entry(self, api_id: str) -> Entry | None:
        return self.context.get(api_id) or self.context.get(EVERY_API)

    def dump(self) -> dict[str, Any]:
        return {
            "context": {api_id: list(entry) for api_id, entry in self.context.items()},
            "allowances": {api_id: list(allowance) for api_id, allowance in self.allowances.items()},
            "revoked": sorted(self.revoked),
            "offboarded": self.offboarded,
            "released": self.released,
            "certificate": self.certificate,
            "renewing": self.renewing,
            "policies_due": self.policies_due,
        }

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        context = {api_id: Entry(tuple(methods), psk) for api_id, (methods, psk) in saved["context"].items()}
        allowances = {
            api_id: Allowance(per_second, total, tuple((start, stop) for start, stop in periods))
            for api_id, (per_second, total, periods) in saved["allowances"].items()
        }
        return cls(
            context,
            allowances,
            frozenset(saved["revoked"]),
            saved["offboarded"],
            saved["released"],
            # Rows that an earlier release wrote lack these.
            saved.get("certificate"),
            saved.get("renewing", False),
            saved.get("policies_due", 0.0),
        )


def read_context(entries: list[Any], aef_id: str, api_ids: frozenset[str]) -> dict[str, Entry]:
    """Our entries of a `securityInfo`, which lists other AEFs' too. A later one replaces an earlier."""
    context = {}
    for item in entries:
        if not isinstance(item, dict) or not isinstance(selected := item.get("selSecurityMethod"), str):
            continue
        api_id, named_aef = item.get("apiId"), item.get("aefId")
        if api_id is None and named_aef == aef_id:
            api_id = EVERY_API
        elif not isinstance(api_id, str) or api_id not in api_ids or named_aef not in (None, aef_id):
            continue
        preferred = item.get("prefSecurityMethods")
        # When a context is updated, OpenCAPIF selects any method that the invoker offered, and its SDK
        # goes on with a token regardless. The CAPIF core issued that token, so it stands.
        also_oauth = selected != "OAUTH" and isinstance(preferred, list) and "OAUTH" in preferred
        psk = read_psk(item.get("authorizationInfo")) or read_psk(item.get("authenticationInfo"))
        methods = (selected, "OAUTH") if also_oauth else (selected,)
        context[api_id] = Entry(methods, psk.hex() if psk and selected == "PSK" else None)
    return context


def read_psk(text: Any) -> bytes | None:
    """No format is specified. OpenCAPIF writes a Python bytes literal; hex and base64 are read too."""
    if not isinstance(text, str) or len(text) > 2048:
        return None
    try:
        if re.fullmatch(r"""b('([^'\\]|\\.)*'|"([^"\\]|\\.)*")""", text):
            key = bytes(ast.literal_eval(text))
        elif re.fullmatch(r"([0-9a-fA-F]{2})+", text):
            key = bytes.fromhex(text)
        else:
            key = base64.b64decode(text, validate=True)
    except (ValueError, SyntaxError):
        return None
    return key if len(key) in _PSK_BYTES else None


def read_allowances(policies: list[Any]) -> dict[str, Allowance]:
    """By invoker. An entry that cannot be understood allows nothing."""
    allowances = {}
    for policy in policies:
        try:
            periods = tuple(
                (_instant(period.get("startTime"), -_FAR), _instant(period.get("stopTime"), _FAR))
                for period in policy.get("allowedInvocationTimeRangeList") or ()
            )
            per_second = _count(policy.get("allowedInvocationsPerSecond"))
            total = _count(policy.get("allowedTotalInvocations"))
            allowances[policy["apiInvokerId"]] = Allowance(per_second, total, periods)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            continue
    return allowances


def _instant(text: str | None, absent: float) -> float:
    if text is None:
        return absent
    moment = datetime.fromisoformat(text.upper())
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _count(value: Any) -> int | None:
    return None if value is None else max(0, math.floor(value))
