"""The life cycle that the gateway's long-lived parts share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from starlette.routing import BaseRoute


class Service:
    """One instance lives in each worker. `runtime.py` builds it.

    The constructor takes the settings and the other parts that the service needs, and cannot fail.
    """

    def load(self) -> None:
        """Read and check files, raising `FileError` or `SettingError`.

        It is all that `nefgate check` runs, so it writes nothing and touches neither network nor store.
        """

    async def start(self) -> None:
        """Connect and begin background work. The internal listener is already serving."""

    async def stop(self) -> None:
        """Finish or hand back work in progress. Also called when `start` failed or never ran."""

    def watched(self) -> Sequence[Path]:
        """Files whose change calls for `reload`."""
        return ()

    async def reload(self) -> None:
        """Build the new state whole, off the event loop, then swap. On `FileError` the old one stays."""

    def routes(self) -> Sequence[BaseRoute]:
        """Routes for the internal listener."""
        return ()

    def status(self) -> dict[str, Any]:
        """JSON for the console, without I/O or secrets. `ready: False` fails the readiness probe."""
        return {}


class StartError(Exception):
    """A service cannot start. The message names the step and what to do, and is shown as it is."""
