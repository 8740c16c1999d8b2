"""The contract of a backend plugin."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from starlette.routing import BaseRoute

from nefgate.common.messages import Call, Reply
from nefgate.files.errors import Fault, SettingError
from nefgate.files.fields import Section


@dataclass(frozen=True, slots=True)
class BackendContext:
    """What the gateway offers a backend."""

    name: str
    """Its key under `backends:`."""
    apis: tuple[str, ...]
    """The APIs that `apis:` sends to it."""
    callback_root: str | None
    """The URL of its `routes()` on the internal listener; None without `internal:`."""
    notify: Callable[[str, Any], Awaitable[Reply]]
    """`await notify(url, document)` sends a notification to a callback URL taken from a `Call`."""


class Backend(ABC):
    """Carries out calls. Only `handle` is mandatory.

    The constructor also runs under `nefgate check`, so it opens no connection. It raises
    `SettingError` for options that cannot work.
    """

    Options: ClassVar[type[Section]] = Section
    """The model of this backend's keys under `backends:`."""

    def __init__(self, options: Any, context: BackendContext) -> None:
        self.options = options
        self.context = context

    @abstractmethod
    async def handle(self, call: Call) -> Reply:
        """Answer one call. The reply is concealed before the AF sees it.

        A raised `Problem` is the backend's own refusal, and its text reaches the AF.
        Any other exception is logged and answered with 502.
        """

    def serves(self) -> Collection[str] | None:
        """The APIs it can carry out, or None for any. `apis: {"*": ...}` sends it only these."""
        return None

    async def internal_id(self, af: str, external: str) -> str | None:
        """For a backend that looks subscribers up itself: whom this name stands for now, if anyone."""
        return None

    def warnings(self) -> Iterable[Fault | SettingError]:
        """What `nefgate check` should warn of. A `SettingError`'s keys lead to one of its own options."""
        return ()

    def routes(self) -> Sequence[BaseRoute]:
        """Starlette routes to serve on the internal listener, under `context.callback_root`."""
        return ()

    def addresses(self) -> Collection[str]:
        """The URLs of the systems behind it, which are kept out of everything an AF receives."""
        return ()

    def status(self) -> dict[str, Any]:
        """Its state for the console, without I/O. `healthy` is a bool."""
        return {"healthy": True}

    def watched(self) -> Sequence[Path]:
        """Files whose change, like SIGHUP, calls `reload`."""
        return ()

    async def reload(self) -> None:  # noqa: B027
        """Read those files again. If it raises, it must keep working as it did."""

    async def start(self) -> None:  # noqa: B027
        """Called once in each worker, before the first call."""

    async def stop(self) -> None:  # noqa: B027
        """Called once in each worker, after the last call."""

    async def release(self, af: str) -> None:  # noqa: B027
        """The AF was offboarded: free what it holds. May be called more than once."""
