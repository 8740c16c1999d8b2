"""Sending what the outbox holds."""

import asyncio
import contextlib
import logging
from typing import TYPE_CHECKING

from prometheus_client import Counter

from nefgate.capif.ccf import destinations, outbox
from nefgate.capif.ccf.calls import INVOKER
from nefgate.capif.ccf.database import Database
from nefgate.capif.ccf.keys import Keys
from nefgate.capif.ccf.settings import CcfSettings

if TYPE_CHECKING:
    import httpx

log = logging.getLogger(__name__)

POLL_SECONDS = 0.25
"""How soon a message that another process added, such as an operator's command, is noticed."""
TIMEOUT_SECONDS = 5
AT_ONCE = 32

NOTIFICATIONS = Counter(
    "nefgate_embedded_core_notifications_total",
    "Attempts by the embedded CAPIF core to send a notification, by outcome: delivered, retried or dropped.",
    ["outcome"],
)
_DELIVERED, _RETRIED, _DROPPED = map(NOTIFICATIONS.labels, ("delivered", "retried", "dropped"))


class Delivery:
    def __init__(self, database: Database, keys: Keys, settings: CcfSettings) -> None:
        self._database = database
        self._keys = keys
        self._settings = settings
        self._client: httpx.AsyncClient | None = None
        self._peer_ca = b""
        self._sending: dict[str, asyncio.Task[None]] = {}
        self._wake = asyncio.Event()

    def wake(self) -> None:
        self._wake.set()

    def renew_certificate(self) -> None:
        """The next message loads the CAPIF core's certificate afresh. No connection outlives its message."""
        self._client = None

    async def run(self) -> None:
        try:
            while True:
                self._wake.clear()
                try:
                    await self._start_due()
                except Exception:
                    log.exception("The CAPIF core cannot send its notifications")
                    await asyncio.sleep(TIMEOUT_SECONDS)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(POLL_SECONDS):
                        await self._wake.wait()
        finally:
            for task in self._sending.values():
                task.cancel()
            await asyncio.gather(*self._sending.values(), return_exceptions=True)

    async def _start_due(self) -> None:
        busy, room = list(self._sending), AT_ONCE - len(self._sending)
        if not await self._database.run(lambda db: outbox.due(db, busy, room), write=False):
            return
        path = self._settings.peer_ca
        if path and (peer_ca := await asyncio.to_thread(path.read_bytes)) != self._peer_ca:
            self._client, self._peer_ca = None, peer_ca
        if (client := self._client) is None:
            client = await asyncio.to_thread(self._new_client)
            self._client = client
        for message in await self._database.run(lambda db: outbox.claim(db, busy, room), write=True):
            self._sending[message.url] = asyncio.create_task(self._deliver(client, message))

    def _new_client(self) -> "httpx.AsyncClient":
        import httpx

        limits = httpx.Limits(max_keepalive_connections=0)
        return httpx.AsyncClient(verify=self._keys.client_context(), limits=limits, trust_env=False)

    async def _deliver(self, client: "httpx.AsyncClient", message: outbox.Message) -> None:
        try:
            failure, retry = await self._post(client, message)
            again = await self._database.run(lambda db: outbox.settle(db, message, retry=retry), write=True)
            (_RETRIED if again else _DROPPED if failure else _DELIVERED).inc()
            if failure and not again:
                # The URL stays out of the log: its path is often the only secret a callback has.
                log.warning("The CAPIF core gave up notifying %s: %s", message.recipient, failure)
        except Exception:
            log.exception("The CAPIF core cannot record a notification's result")
        finally:
            del self._sending[message.url]
            self.wake()

    async def _post(self, client: "httpx.AsyncClient", message: outbox.Message) -> tuple[str | None, bool]:
        """What went wrong, if anything, and whether another attempt could go better."""
        import httpx

        allowed = self._settings.invoker_callbacks
        if message.recipient.startswith(INVOKER) and not destinations.under(message.url, allowed):
            return "invoker_callbacks no longer allows its destination", False
        try:
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                client.stream("POST", message.url, json=message.document) as response,
            ):
                status = response.status_code
        except (httpx.InvalidURL, ValueError):
            return "its URL is unusable", False
        except (httpx.HTTPError, OSError) as error:
            hint = " (set peer_ca to its CA)" if "CERTIFICATE_VERIFY_FAILED" in str(error) else ""
            return f"{type(error).__name__}{hint}", True
        finally:
            client.cookies.clear()
        return (None, False) if status < 300 else (f"status {status}", status >= 500 or status in (408, 429))
