"""The embedded CAPIF core as a process of its own."""

import socket

import uvloop

from nefgate.capif.ccf.service import Ccf
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.common.logs import configure_logging
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.signals import stop_on_signals
from nefgate.gateway.server.sockets import bind


def serve_core(settings: CcfSettings) -> None:
    """Until SIGINT or SIGTERM."""
    configure_logging("info")
    with bind(settings.host, settings.port, "capif.embedded.port") as sock:
        uvloop.run(_serve(Ccf(settings), sock))


async def _serve(core: Ccf, sock: socket.socket) -> None:
    stopping = stop_on_signals()
    await core.start()
    listener = Listener(core.app, sock, core.tls_context())
    try:
        await listener.start()
        print(f"The CAPIF core is serving at {core.url}. Its CA is {core.ca_path}.", flush=True)
        await stopping.wait()
    finally:
        await listener.stop()
        await core.stop()
