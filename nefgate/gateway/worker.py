"""One process: a gateway and its listeners, from start to drain."""

import asyncio
import gc
import logging
import resource
import signal
import socket
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from prometheus_client import Gauge
from starlette.types import ASGIApp

from nefgate.common.background import Background
from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.gateway.aef.embedded import host_ccf
from nefgate.gateway.runtime import Gateway, load_gateway
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.protocols import Bounds
from nefgate.gateway.server.signals import unless_stopped
from nefgate.gateway.server.sockets import bind
from nefgate.gateway.server.tls import ServerTls
from nefgate.gateway.service import StartError
from nefgate.gateway.settings import Settings
from nefgate.gateway.state.store import StoreError
from nefgate.gateway.stored_faults import lost_state

log = logging.getLogger(__name__)

READY = Gauge("nefgate_workers_ready", "Workers that accept requests.", multiprocess_mode="livesum")


class Worker:
    def __init__(self, settings: Settings, sockets: Mapping[str, socket.socket]) -> None:
        """`sockets` is as `bind_all` gives it. Without a public one, the worker joins others on that port."""
        self._loaded_ns = time.time_ns()
        self.gateway = load_gateway(settings)
        self._settings = settings
        self._sockets = sockets

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[Gateway]:
        """Entering returns when the gateway is ready. Leaving drains it."""
        async with AsyncExitStack() as stack:
            try:
                await self._start(stack)
            except SettingError as error:
                raise FileError(self._settings.source.fault(str(error), *error.keys)) from None
            except StoreError as error:
                raise StartError(f"cannot use the state store: {error.reason}") from None
            yield self.gateway
            self.gateway.ready = False
            READY.set(0)
            log.info("draining")
            await asyncio.sleep(self._settings.listen.drain_delay)

    async def _start(self, stack: AsyncExitStack) -> None:
        gateway, settings, alone = self.gateway, self._settings, "public" in self._sockets
        admin = gateway.admin_app()
        # Among others, a starting worker leaves the probes to those that are ready.
        if alone:
            await self._listen(stack, admin, "admin")
        stack.callback(gateway.store.close)
        for fault in await asyncio.to_thread(list[Fault], lost_state(settings)):
            log.warning("%s", fault)
        await gateway.store.open()
        stack.push_async_callback(gateway.store.retries.stop)
        if gateway.ccf:
            await host_ccf(stack, gateway.ccf, self._sockets["ccf"])
        stack.push_async_callback(gateway.stop)
        if "internal" in self._sockets:
            await self._listen(stack, gateway.internal_app(), "internal", gateway.internal_tls)
        await gateway.start()
        background = Background()
        stack.push_async_callback(background.stop)
        gateway.reloader.start(gateway.services, self._loaded_ns, background)
        background.every(1, gateway.capacity.publish)
        background.every(1, gateway.store.retries.run)
        background.every(2, gateway.store.probe)

        limits = settings.requests
        bounds = Bounds(
            limits.max_connections, limits.max_header_bytes, limits.header_timeout, limits.idle_timeout
        )
        sock = self._sockets.get("public") or bind(settings.listen.host, settings.listen.port, shared=True)
        public = Listener(
            gateway.public_app(),
            sock,
            gateway.tls.context,
            bounds,
            tls_extension=False,
            http2=settings.listen.http2,
        )
        stack.push_async_callback(public.stop, settings.listen.drain_timeout)
        await public.start()
        gateway.tls.listener = public
        gateway.ready = True
        READY.set(1)
        if not alone:
            await self._listen(stack, admin, "admin")
        log.info("serving %d APIs at %s", len(gateway.served), settings.api_root)

    async def _listen(
        self, stack: AsyncExitStack, app: ASGIApp, name: str, tls: ServerTls | None = None
    ) -> None:
        listener = Listener(app, self._sockets[name], tls.context if tls else None, tls_extension=False)
        if tls:
            tls.listener = listener
        stack.push_async_callback(listener.stop, linger=name == "internal")
        await listener.start()


async def serve(worker: Worker, stop: asyncio.Event, lifeline: socket.socket | None = None) -> None:
    """Serve until `stop` is set, or the supervisor at the other end of `lifeline` is gone."""
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, worker.gateway.reloader.force)
    if lifeline:

        def orphaned() -> None:
            loop.remove_reader(lifeline)
            stop.set()

        loop.add_reader(lifeline, orphaned)
    async with AsyncExitStack() as stack:
        if await unless_stopped(stack.enter_async_context(worker.serving()), stop):
            tune_process()
            if lifeline:
                with suppress(OSError):
                    lifeline.send(b"r")
            await stop.wait()


def tune_process() -> None:
    # What was loaded stays, so the collector need not walk it again in the middle of a request.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    # The usual soft limit of 1024 descriptors is far below `max_connections`.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
