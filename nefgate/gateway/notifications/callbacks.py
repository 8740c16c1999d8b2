"""Callbacks, and the URLs that stand for them at a backend.

The URL carries the whole callback. A backend can therefore use it from the moment that it has it,
and an AF's own URL goes back into a reply without a look at the store.
"""

import re
from typing import Final, NamedTuple

from nefgate.gateway.notifications.seal import Seal
from nefgate.gateway.state.keys import UrlKeys

PATH = "/notify/"
_TOKEN = re.compile(rf"{PATH}([\w-]{{40,}})(?:/[\w/-]*)?\Z", re.ASCII)  # a network function may add a path


class Flag:
    """Plain integers: arithmetic on an enum is slow for the request path."""

    LISTED: Final = 1
    """The AF had an entry of its own in the policy, so the default profile does not stand in for it."""
    TEST: Final = 2
    """`requestTestNotification` was true."""
    OFFERS_WEBSOCKET: Final = 4
    OFFERS_TEST: Final = 8


class Callback(NamedTuple):
    subscription: str
    af: str
    api: str
    slot: int
    """Stands for the member that holds it. 0 inside arrays, where a position is no lasting identity."""
    version: int
    """Grows with each update of the slot."""
    url: str
    """Empty if the AF only asked for a WebSocket, and for network-to-AF APIs, whose URL is in the policy."""
    socket: str = ""
    flags: int = 0
    target: str = ""
    """The one UE, group or address that a callback of release 0.1 was about. Empty in later ones."""


class CallbackUrls:
    def __init__(self, keys: UrlKeys, internal_url: str) -> None:
        self._seal = Seal(keys, "callback")
        self._prefix = internal_url.rstrip("/") + PATH

    def make(self, callback: Callback) -> str:
        return self._prefix + self._seal.close(list(callback))

    def read(self, url: str) -> Callback | None:
        """Whatever its host: another node may have made it."""
        match = _TOKEN.search(url)
        fields = self._seal.open(match[1]) if match else None
        return Callback(*fields) if fields else None


class SocketUrls:
    """A WebSocket's URL names its AF and API. It is no secret: opening it takes that AF's credential."""

    SEGMENT = "notifications"

    def __init__(self, keys: UrlKeys, api_root: str) -> None:
        self._seal = Seal(keys, "websocket")
        self._prefix = f"ws{api_root.rstrip('/').removeprefix('http')}/{self.SEGMENT}/"

    def make(self, socket: str, af: str, api: str) -> str:
        return self._prefix + self._seal.close([socket, af, api])

    def read(self, url: str) -> tuple[str, str, str] | None:
        fields = self._seal.open(url.rpartition("/")[2])
        return (fields[0], fields[1], fields[2]) if fields else None
