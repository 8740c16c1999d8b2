"""The configured resolvers, asked in order."""

from collections.abc import Collection, Sequence

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.files.errors import Fault, FileError
from nefgate.gateway.identities.contract import Resolver

events = Events(__name__)


class Chain:
    def __init__(self, resolvers: Sequence[Resolver] = ()) -> None:
        self.resolvers = list(resolvers)

    async def internal_id(self, external: str) -> str | None:
        """A failure is not passed over: a later resolver may hold a staler answer."""
        for resolver in self.resolvers:
            try:
                if internal := await resolver.internal_id(external):
                    return internal
            except Exception as error:
                raise _failure(resolver, error) from None
        return None

    async def external_ids(self, internal: str) -> Sequence[str]:
        """From every resolver, since a deny rule may use a name that only one of them knows."""
        names: list[str] = []
        for resolver in self.resolvers:
            try:
                names += await resolver.external_ids(internal)
            except Exception as error:
                raise _failure(resolver, error) from None
        return list(dict.fromkeys(names))

    async def lists_every_name(self, internal: str, kind: str) -> bool:
        for resolver in self.resolvers:
            try:
                if await resolver.lists_every_name(internal, kind):
                    return True
            except Exception as error:
                raise _failure(resolver, error) from None
        return False

    def speaks_for_network(self, external: str) -> bool:
        """Whether a name that no resolver knows is nobody's, even if a copy lacks some subscribers."""
        return any(resolver.is_complete(external) and not resolver.is_copy for resolver in self.resolvers)

    def is_complete(self, external: str) -> bool:
        return any(resolver.is_complete(external) for resolver in self.resolvers)

    def networks(self) -> list[Collection[str]]:
        return [resolver.networks() for resolver in self.resolvers]

    async def load(self) -> None:
        faults: list[Fault] = []
        for resolver in self.resolvers:
            try:
                await resolver.load()
            except FileError as error:
                faults += error.faults
        if faults:
            raise FileError(*faults)


class RememberingChain(Chain):
    """For one document, which may name a subscriber many times. A failure is not remembered."""

    def __init__(self, resolvers: Sequence[Resolver]) -> None:
        super().__init__(resolvers)
        self._internal_ids: dict[str, str | None] = {}
        self._external_ids: dict[str, Sequence[str]] = {}

    async def internal_id(self, external: str) -> str | None:
        if external not in self._internal_ids:
            self._internal_ids[external] = await super().internal_id(external)
        return self._internal_ids[external]

    async def external_ids(self, internal: str) -> Sequence[str]:
        if internal not in self._external_ids:
            self._external_ids[internal] = await super().external_ids(internal)
        return self._external_ids[internal]


def unavailable() -> Problem:
    return Problem(
        503,
        "IDENTITY_LOOKUP_FAILED",
        "Subscribers cannot be looked up at present, and nothing was changed. Try again shortly.",
        headers={"retry-after": "1"},
    )


def _failure(resolver: Resolver, error: Exception) -> Problem:
    if not isinstance(error, Problem):
        # The error's text may quote the identifier.
        events.error("the resolver %s raised %s", type(resolver).__name__, type(error).__name__)
    return unavailable()
