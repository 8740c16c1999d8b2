"""Running the embedded CAPIF core: in a worker, during a command, or as a process of its own."""

import socket
from contextlib import AsyncExitStack

from nefgate.capif.ccf.service import Ccf
from nefgate.capif.errors import CcfError
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.signals import stop_on_signals
from nefgate.gateway.server.sockets import bind
from nefgate.gateway.service import StartError


async def host_ccf(
    stack: AsyncExitStack, ccf: Ccf, sock: socket.socket | None, *, linger: bool = False
) -> None:
    """Start it, and serve it on `sock` until `stack` closes. With None, another process serves its folder."""
    stack.push_async_callback(ccf.stop)
    try:
        await ccf.start()
    except CcfError as error:
        raise StartError(str(error)) from None
    if sock:
        listener = Listener(ccf.app, sock, ccf.tls_context())
        stack.push_async_callback(listener.stop, linger=linger)
        await listener.start()


async def serve_alone(ccf: Ccf) -> None:
    """Until SIGINT or SIGTERM."""
    stopping = stop_on_signals()
    async with AsyncExitStack() as stack:
        sock = stack.enter_context(bind(ccf.settings.host, ccf.settings.port, "capif.embedded.port"))
        await host_ccf(stack, ccf, sock, linger=True)
        print(f"The CAPIF core is serving at {ccf.url}. Its CA is {ccf.ca_path}.", flush=True)
        await stopping.wait()
