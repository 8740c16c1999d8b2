"""The contract of a resolver plugin."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from nefgate.files.fields import Section


@dataclass(frozen=True, slots=True)
class ResolverContext:
    """What the gateway offers a resolver. It has no members yet."""


class Resolver(ABC):
    """Translates identifiers. Only `internal_id` is mandatory.

    External identifiers are spelt `msisdn-491701234567`, `extid-device@example.com` and
    `extgroupid-fleet@example.com`. Internal ones are SUPIs and internal group ids (TS 29.571).

    The constructor also runs under `nefgate check`, so it opens no connection. It raises
    `SettingError` for options that cannot work.
    """

    Options: ClassVar[type[Section]] = Section
    """The model of this resolver's keys under `identities:`."""
    is_copy: ClassVar[bool] = False
    """It holds a copy of the network's data. If it lacks a subscriber, it may lack a denied name too."""

    def __init__(self, options: Any, context: ResolverContext) -> None:
        self.options = options
        self.context = context

    @abstractmethod
    async def internal_id(self, external: str) -> str | None:
        """None means "not known here", and the next resolver is asked. Any exception stops the request."""

    async def external_ids(self, internal: str) -> Sequence[str]:
        """Every external identifier of a subscriber or group, for mapping back and for deny rules."""
        return ()

    async def lists_every_name(self, internal: str, kind: str) -> bool:
        """Whether `external_ids` gives all of this subscriber's names that start with `kind`, if any.

        If no resolver does, a deny rule with a pattern of that kind cannot be decided.
        """
        return bool(await self.external_ids(internal))

    def is_complete(self, external: str) -> bool:
        """Whether it knows every identifier of this kind. If none does, a conforming NEF is left to say."""
        return True

    def networks(self) -> Collection[str]:
        """The first five digits of its IMSIs, and the `@realm` of its other SUPIs, in lower case.

        They tell a SUPI from other text where its prefix is missing. Asked often, so keep a set.
        """
        return ()

    def addresses(self) -> Collection[str]:
        """The URLs of the systems behind it, which are kept out of everything an AF receives."""
        return ()

    def watched(self) -> Sequence[Path]:
        """Files whose change calls for `load`."""
        return ()

    async def load(self) -> None:  # noqa: B027
        """Read local files: at start, on reload and under `nefgate check`. On `FileError`, keep the old."""

    def status(self) -> dict[str, Any]:
        """Its state for the console, without I/O."""
        return {}

    async def start(self) -> None:  # noqa: B027
        """Called once in each worker, after the first `load`."""

    async def stop(self) -> None:  # noqa: B027
        """Called once in each worker, after the last look-up."""
