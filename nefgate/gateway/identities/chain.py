"""The configured resolvers, asked in order."""

import logging
from collections.abc import Collection, Sequence

from nefgate.common.problems import Problem
from nefgate.files.errors import Fault, FileError
from nefgate.gateway.identities.contract import Resolver

log = logging.getLogger(__name__)


class Chain:
    def __init__(self) -> None:
        self.resolvers: list[Resolver] = []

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
        log.error("the resolver %s raised %s", type(resolver).__name__, type(error).__name__)
    return unavailable()
