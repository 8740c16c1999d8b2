"""The URLs for an AF's later answer to a notification, such as `afAckUri` (TS 29.522 4.4.7.4).

The backend's URL is sealed into one on `api_root`, where the answer passes the checks of any request.
"""

import time
from typing import Any, NamedTuple

from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.notifications.seal import Seal
from nefgate.gateway.state.keys import UrlKeys
from nefgate.policies.model import Af

SEGMENT = "acknowledgements"
# How long a URL outlives the last attempt to deliver its notification.
GRACE_SECONDS = 3600


class Expected(NamedTuple):
    """The answer that a URL stands for."""

    af: str
    api: str
    url: str
    """Where the backend waits for it."""
    expires: int
    resource: str = ""
    """The id of the register's entry. The URLs of release 0.1 have none."""


class AcknowledgementUrls:
    def __init__(self, keys: UrlKeys, api_root: str, give_up_after: float) -> None:
        self._seal = Seal(keys, "acknowledgement")
        self._prefix = f"{api_root.rstrip('/')}/{SEGMENT}/"
        self._lifetime = give_up_after + GRACE_SECONDS

    def take(self, af: Af, api: Api, document: Any, resource: str) -> str | None:
        """Remove the backend's URL, which concealment would drop, and return the AF's for it.

        Only at the top: further in, a backend may be repeating what the AF wrote.
        """
        url = document.pop(api.ack_link, None) if api.ack_link and isinstance(document, dict) else None
        if not isinstance(url, str) or not url.startswith(("http://", "https://")):
            return None
        if url.startswith(self._prefix):
            return url  # release 0.1 queued notifications with the URL already replaced
        expected = Expected(af.id, api.name, url, int(time.time() + self._lifetime), resource)
        return self._prefix + self._seal.close(list(expected))

    def read(self, path: str) -> Expected | None:
        fields = self._seal.open(path.removeprefix(f"/{SEGMENT}/"))
        return Expected(*fields) if fields else None
