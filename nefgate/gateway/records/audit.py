"""The audit log: one JSON line for each request, with enough facts to decide it again.

Notifications and endings have lines too. Each line holds the hashes of all the UEs that it concerns,
so that a search does not depend on an earlier line that rotation has removed.
"""

import asyncio
import re
import time
from collections.abc import Callable, Collection, Iterable
from datetime import UTC, datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import orjson
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC
from pydantic import SecretStr, field_validator

from nefgate.common.background import Background
from nefgate.common.logs import LineWriter
from nefgate.files.errors import SettingError
from nefgate.files.fields import LocalPath, Secret, Section
from nefgate.files.yaml import load_yaml
from nefgate.gateway.exchange import Incoming, Registered
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.service import Service, StartError
from nefgate.gateway.state.store import Store
from nefgate.policies.matching.callbacks import read_url
from nefgate.policies.request import Content, Kind, Request
from nefgate.policies.subject import TARGETS, Subject

HASHED = "hmac:"
STORED_KEY = "audit"
MAX_NAMED = 1000
_INLINE_UES = 200
_SHORTEST_KEY = 16
_LONGEST_WORD = 100
_PLAIN_WORD = re.compile(r"[\w .:/\[\]-]*", re.ASCII)
_SLICE = re.compile(r"[0-9]{1,3}(-[0-9a-fA-F]{6})?")
_LIKE_A_UE = re.compile(r"([0-9][ .-]?){7}|([0-9a-f]{1,4}[:.-]){3}|::|msisdn-|extid-|imsi-", re.IGNORECASE)


class AuditSettings(Section):
    """The audit log."""

    file: LocalPath | None = None
    """The file to append to, or "-" for standard output. Default: no audit log."""
    key: Secret | None = None
    """The key of the hashes that stand for UEs. Default: a random one, kept in the state store."""

    @field_validator("key")
    @classmethod
    def _long_enough(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and len(key.get_secret_value()) < _SHORTEST_KEY:
            raise ValueError(
                f"needs {_SHORTEST_KEY} characters or more: whoever guesses it can try every number"
            )
        return key


def audit_file(config: Path) -> Path | None:
    """`audit.file` alone, for a command that has no use for the key or the rest of the configuration."""
    document = load_yaml(config)
    section = document.data.get("audit") if isinstance(document.data, dict) else None
    if not isinstance(section, dict) or "file" not in section:
        return None
    return document.validate(AuditSettings, "audit", data={"file": section["file"]}).file


def keyed_hash(key: bytes, value: str) -> str:
    mac = _keyed(key).copy()
    mac.update(value.encode(errors="replace"))
    return HASHED + mac.finalize()[:12].hex()


@lru_cache(maxsize=2)
def _keyed(key: bytes) -> HMAC:
    """Setting up the key is most of an HMAC's cost. The standard library's takes twice as long to copy."""
    return HMAC(key, SHA256())


class AuditLog(Service):
    def __init__(self, settings: AuditSettings, store: Store, policies: PolicySource) -> None:
        self._policies = policies
        self._store = store
        self._settings = settings
        self._writer: LineWriter | None = None
        self._stored_key = b""
        self._background = Background()
        self._writing: set[asyncio.Task[None]] = set()

    def load(self) -> None:
        if (file := self._settings.file) and not file.parent.is_dir():
            raise SettingError(f"the folder {file.parent} does not exist", "audit", "file")

    @property
    def is_on(self) -> bool:
        return self._writer is not None

    async def start(self, descriptor: int = 1) -> None:
        """`descriptor` is where the lines go if the file is "-"."""
        file, key = self._settings.file, self._settings.key
        if file is None:
            return
        if key is None:
            self._stored_key = await self._store.secret(STORED_KEY)
        try:
            self._writer = LineWriter(None if file.name == "-" else file, name="audit", descriptor=descriptor)
        except OSError as error:
            raise StartError(f"cannot open the audit log {file}: {error.strerror}") from None

    async def stop(self) -> None:
        await asyncio.gather(*self._writing, return_exceptions=True)
        if self._writer:
            self._writer.close()

    def write(self, incoming: Incoming, status: int) -> None:
        if self._writer:
            size = len(incoming.subscribers)
            for resource in incoming.resources:
                if (size := size + len(resource.names())) > _INLINE_UES:
                    break
            self._write(partial(self._line, incoming, status), size)

    def notification(self, outcome: str, facts: dict[str, Any], names: Collection[str]) -> None:
        """`outcome` is accepted, refused, delivered or given_up. `names` are those whom it is about."""
        if self._writer:
            self._write(
                partial(self._event, "notification", {"outcome": outcome, **facts}, names), len(names)
            )

    def ending(self, resource: Registered, reason: str) -> None:
        if self._writer:
            facts = {"af": resource.af, "api": resource.api, "resource": resource.id, "reason": reason}
            self._write(partial(self._event, "ending", facts, resource.names()), 0)

    def _write(self, make: Callable[[], dict[str, Any]], size: int) -> None:
        """Hashing the UEs of a long list takes longer than other requests should wait."""

        def write() -> None:
            if self._writer:
                self._writer.write(orjson.dumps(make(), option=orjson.OPT_UTC_Z))

        if size > _INLINE_UES:
            self._writing.add(task := self._background.spawn(asyncio.to_thread(write)))
            task.add_done_callback(self._writing.discard)
        else:
            write()

    def _event(self, kind: str, facts: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
        head = {"time": datetime.now(UTC), "type": kind}
        return head | facts | {"policy_version": self._policies.current.version, "ues": self._hashes(names)}

    def _hashes(self, names: Iterable[str]) -> list[str]:
        key = self._key()
        return [keyed_hash(key, name) for name in dict.fromkeys(names)]

    def _key(self) -> bytes:
        key = self._settings.key
        return key.get_secret_value().encode() if key else self._stored_key

    def _add_resources(self, line: dict[str, Any], incoming: Incoming) -> None:
        resources = incoming.resources
        if incoming.operation and incoming.operation.lists:
            line["resources"] = [resource.id for resource in resources if resource.id]
        elif resources:
            line["resource"] = resources[0].id
        names = list(incoming.subscribers)
        for resource in resources:
            names += resource.names()
        content = incoming.question and incoming.question.content
        if content and len(content.named) > MAX_NAMED:
            names += (named.value for named in content.named if named.kind in TARGETS and named.value)
        if names:
            line["ues"] = self._hashes(names)

    def _line(self, incoming: Incoming, status: int) -> dict[str, Any]:
        af, caller = incoming.af, incoming.caller
        operation, decision = incoming.operation, incoming.decision
        question, problem = incoming.question, incoming.problem
        passed = problem is None or (incoming.backend_seconds is not None and not incoming.frozen)
        rule = reason = None
        if decision and (passed or not decision.allowed):
            rule, reason = decision.rule, decision.reason
        elif problem and incoming.frozen:
            rule, reason = incoming.frozen, problem.detail
        elif problem and problem.rule:
            # Other details may quote the request, and so a subscriber.
            rule, reason = problem.rule, problem.detail
        line: dict[str, Any] = {
            "time": datetime.fromtimestamp(question.time if question else time.time(), UTC),
            "type": "request",
            "request_id": incoming.request_id,
            "af": af and af.id,
            "invoker": caller and caller.invoker,
            "source": incoming.source,
            "api": operation and operation.api.name,
            "operation": operation and operation.name,
            "method": operation and operation.method,
            "verdict": "allow" if passed else "error" if status >= 500 else "deny",
            "status": status,
            "cause": problem and problem.cause,
            "rule": rule,
            "reason": reason,
            "resource": None,
            "policy_version": incoming.policy.version,
        }
        self._add_resources(line, incoming)
        if incoming.frozen:
            line["frozen"] = True
        if question and decision:
            if shadow := [*(check.rule for check in decision.shadow), *incoming.shadow_limits]:
                line["shadow"] = shadow
            line["policy"] = self._facts(question, line["af"], decision.cause)
        return line

    def _facts(self, question: Request, af_id: str | None, cause: str | None) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "refused": cause,
            "security_method": question.security_method,
            "certificate_bound": question.certificate_bound,
        }
        if question.af_id is not None:
            facts["af_id"] = self._value(Kind.AF_ID, question.af_id, af_id)
        if (content := question.content) is not None:
            facts["expected"] = sorted(content.expected)
            facts["named"] = self._named(content, af_id)
            if len(content.named) > MAX_NAMED:
                facts["truncated"] = True
        return facts

    def _named(self, content: Content, af_id: str | None) -> dict[str, list[Any]]:
        """Without pointers, since a map's key may be a UE."""
        named: dict[str, list[Any]] = {}
        removes_a_ue = False
        for member in content.named[:MAX_NAMED]:
            if member.kind in TARGETS and member.value is None:
                removes_a_ue = True
            elif member.kind is not Kind.LINK:
                named.setdefault(member.kind.value, []).append(self._value(member.kind, member.value, af_id))
        if removes_a_ue and Subject(content, {}).any_ue:
            named[Kind.ANY_UE.value] = [True]
        return named

    def _value(self, kind: Kind, value: Any, af_id: str | None) -> Any:
        if value is None or isinstance(value, bool) or (kind is Kind.AF_ID and value == af_id):
            return value
        text = str(value)
        if kind is Kind.DISCLOSURE:
            return text  # the catalogue's word, not the AF's
        if kind is Kind.CALLBACK:
            # A callback's path and query often hold a secret or a UE.
            if (url := read_url(text)) is None:
                return "invalid"
            text = url.origin
            if not _LIKE_A_UE.search(url.host):
                return text
        elif (
            kind not in TARGETS
            and kind is not Kind.CONTACT
            and len(text) <= _LONGEST_WORD
            and _harmless(kind, text)
        ):
            return text
        return keyed_hash(self._key(), text)


@lru_cache(maxsize=1024)  # the same few DNNs and slices come again and again
def _harmless(kind: Kind, text: str) -> bool:
    """An AF can write a subscriber's number into any member."""
    if kind is Kind.SLICE:
        return bool(_SLICE.fullmatch(text))
    return bool(_PLAIN_WORD.fullmatch(text)) and not _LIKE_A_UE.search(text)
