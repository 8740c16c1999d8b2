"""The files that the policy commands work from. None of them needs TLS keys or a network."""

import asyncio
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from nefgate.files.errors import FileError
from nefgate.files.fields import ExistingPath, Section
from nefgate.files.sheets.index import Index, build_index
from nefgate.files.text import read_text
from nefgate.files.yaml import load_yaml
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.records.audit import STORED_KEY, AuditSettings
from nefgate.gateway.state.settings import StateSettings
from nefgate.policies.load import load_policy
from nefgate.policies.model import Policy


class _Excerpt(Section):
    """Some keys of nefgate.yaml, so that a missing certificate or secret elsewhere does no harm."""

    model_config = ConfigDict(extra="ignore")


class _PolicyKeys(_Excerpt):
    policy: Path
    catalogue: tuple[ExistingPath, ...] = ()
    identities: dict[str, Any] | list[dict[str, Any]] = Field(default_factory=list)


class _AuditKeys(_Excerpt):
    audit: AuditSettings = Field({}, validate_default=True)


class _StateKeys(_Excerpt):
    state: StateSettings = Field({}, validate_default=True)


class Workspace:
    def __init__(self, config: Path | None = None, subscribers: Path | None = None) -> None:
        self.config_path = config
        self._config = load_yaml(config) if config else None
        self._sheets = [(subscribers, "subscribers")] if subscribers else []
        self.policy_path: Path | None = None
        extra_apis: Sequence[Path] = ()
        if self._config:
            keys, base = self._config.validate(_PolicyKeys), self._config.path.parent
            self.policy_path, extra_apis = base / keys.policy.expanduser(), keys.catalogue
            for resolver in keys.identities if isinstance(keys.identities, list) else [keys.identities]:
                for layout in ("subscribers", "groups"):
                    if resolver.get("type") == "file" and resolver.get(layout):
                        self._sheets.append((base / Path(str(resolver[layout])).expanduser(), layout))
        self.catalogue = load_catalogue(extra_apis)

    def load(self, path: Path) -> Policy:
        return load_policy(path, self.catalogue.apis.keys())

    @cached_property
    def _indexes(self) -> list[Index]:
        return [build_index(path, layout) for path, layout in self._sheets]

    def names(self) -> Iterator[str]:
        """Every external identifier in the subscriber and group files."""
        for index in self._indexes:
            for _, names in index.entries():
                yield from names

    def aliases(self, name: str) -> list[str] | None:
        """All the names of the subscriber or group that has this one. None if no file has it."""
        for index in self._indexes:
            if internal := index.internal_id(name):
                return [alias for each in self._indexes for alias in each.external_ids(internal)]
        return None

    def all_names(self, name: str) -> set[str]:
        """As `aliases`, but from and with the internal identifier too."""
        internal = next(filter(None, (index.internal_id(name) for index in self._indexes)), name)
        return {name, internal, *(alias for each in self._indexes for alias in each.external_ids(internal))}

    def has_run(self) -> bool:
        """Whether the gateway may have a state store. It does if `state` cannot be read here."""
        try:
            return self._config is not None and _exists(self._config.validate(_StateKeys).state)
        except FileError:
            return True

    def audit_key(self, key_file: Path | None = None) -> bytes | None:
        if key_file:
            return read_text(key_file).strip().encode()
        if self._config is None:
            return None
        if key := self._config.validate(_AuditKeys).audit.key:
            return key.get_secret_value().encode()
        return asyncio.run(_stored_key(self._config.validate(_StateKeys).state))


def _exists(settings: StateSettings) -> bool:
    from nefgate.gateway.state.engines import SQLITE_FILE

    return settings.url is not None or (settings.directory / SQLITE_FILE).exists()


async def _stored_key(settings: StateSettings) -> bytes | None:
    from nefgate.gateway.state.store import Store

    # Opening a store that is not there would make one, with a key that hashed nothing.
    if not _exists(settings):
        return None
    store = Store(settings)
    try:
        return await store.secret(STORED_KEY)
    finally:
        store.close()
