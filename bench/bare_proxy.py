"""The floor under nefgate: its listener and its backend client, with no stage between them."""

import asyncio
import ssl
import sys
from pathlib import Path

import uvloop
from starlette.types import Receive, Scope, Send

from nefgate.common.batching import in_step
from nefgate.gateway.outbound import Client, Transport
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.sockets import bind
from nefgate.gateway.worker import tune_process


async def main(folder: Path, port: int, upstream: int) -> None:
    client = Client(Transport())

    async def proxy(scope: Scope, receive: Receive, send: Send) -> None:
        body = (await receive())["body"]
        reply = await client.request(scope["method"], f"http://127.0.0.1:{upstream}{scope['path']}", {}, body)
        await in_step()
        headers = [(b"content-length", b"%d" % len(reply.body))]
        await send({"type": "http.response.start", "status": reply.status, "headers": headers})
        await send({"type": "http.response.body", "body": reply.body})

    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(folder / "server.crt", folder / "server.key")
    tune_process()
    await Listener(proxy, bind("127.0.0.1", port), tls, tls_extension=False).start()
    await asyncio.Event().wait()


uvloop.run(main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])))
