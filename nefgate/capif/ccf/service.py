"""The embedded CAPIF core's life cycle. Any number of processes on one machine may serve one folder."""

import asyncio
import logging
import ssl
from collections.abc import Callable

from sqlalchemy import Connection
from starlette.types import ASGIApp

from nefgate.capif.ccf import credentials, logs
from nefgate.capif.ccf.app import Application
from nefgate.capif.ccf.calls import INVOKER, Caller
from nefgate.capif.ccf.database import Database
from nefgate.capif.ccf.delivery import Delivery
from nefgate.capif.ccf.keys import Keys
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.capif.certificates import CertificateError
from nefgate.capif.errors import CcfError
from nefgate.common import tls
from nefgate.files.errors import Fault, FileError

log = logging.getLogger(__name__)

UPKEEP_SECONDS = 600


class Ccf:
    """Construction does no I/O. Serve `app` with `tls_context()` once `start` has returned."""

    def __init__(self, settings: CcfSettings) -> None:
        self.settings = settings
        self.url = settings.public_url
        self.ca_path = settings.directory / "ca.crt"
        self._tls = tls.server_context()
        self._tasks: list[asyncio.Task[None]] = []
        self._invoker_watchers: list[Callable[[str], None]] = []

    async def start(self) -> None:
        await asyncio.to_thread(self._open)
        self._delivery = Delivery(self._database, self._keys, self.settings)
        self._application = Application(self.settings, self._database, self._keys, self._changed)
        self._tasks = [asyncio.create_task(self._delivery.run()), asyncio.create_task(self._keep_up())]

    async def stop(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if tasks:
            await asyncio.to_thread(self._database.close)

    @property
    def app(self) -> ASGIApp:
        return self._application

    def tls_context(self) -> ssl.SSLContext:
        return self._tls

    def watch_invokers(self, watcher: Callable[[str], None]) -> None:
        """It is called with the id of each invoker that changes something through this process."""
        self._invoker_watchers.append(watcher)

    def _changed(self, caller: Caller) -> None:
        self._delivery.wake()
        if caller.role == INVOKER:
            for watcher in self._invoker_watchers:
                watcher(caller.id)

    async def reload(self) -> None:
        """Trust `peer_ca` as it is now. Raises `FileError`, and then changes nothing."""
        if not (self._tasks and (path := self.settings.peer_ca)):
            return
        try:
            await asyncio.to_thread(tls.client_context, path)
        except OSError as error:
            raise FileError(Fault(path, None, f"cannot be used for TLS: {error}")) from None
        self._delivery.renew_certificate()

    async def onboarding_token(self, role: str) -> str:
        """For the process that holds the CAPIF core, which needs no credential."""
        return await self._database.run(lambda db: credentials.new_token(db, role, None), write=True)

    async def issue_credential(self, username: str, role: str = "invoker") -> str:
        """The password. It replaces any earlier one of this name, and cannot be read back."""
        return await self._database.run(lambda db: credentials.issue(db, username, role), write=True)

    async def check_credential(self, username: str, password: str) -> bool:
        """Whether these would still onboard."""

        def usable(db: Connection) -> bool:
            return bool(credentials.by_password(db, username, password)) and not credentials.is_blocked(
                db, username
            )

        return await self._database.run(usable, write=False)

    def _open(self) -> None:
        self._database = Database(self.settings.directory)
        try:
            self._keys = Keys(self.settings)
            self._keys.renew()
            self._keys.serve_with(self._tls)
            # Whoever comes to onboard has no certificate yet.
            tls.accept_clients(self._tls, self._keys.authority.pem)
        except (OSError, CertificateError) as error:
            self._database.close()
            raise CcfError(f"cannot load the CAPIF core's keys: {error}") from None

    async def _keep_up(self) -> None:
        shortest_life = min(self.settings.certificate_days * 86400, self.settings.log_retention)
        while True:
            try:
                while await self._database.run(lambda db: logs.expire(db, self.settings), write=True):
                    pass
            except Exception:
                log.exception("The CAPIF core cannot expire its invocation logs")
            await asyncio.sleep(max(0.5, min(UPKEEP_SECONDS, shortest_life / 10)))
            try:
                await asyncio.to_thread(self._keys.renew)
                # On the loop's own thread: OpenSSL must not see a context change during a handshake.
                self._keys.serve_with(self._tls)
                self._delivery.renew_certificate()
            except Exception:
                log.exception("The CAPIF core cannot renew its certificate")
