"""An experiment: the same gateway, with granian in place of uvicorn on the public port."""

import sys
from pathlib import Path

import uvloop
from granian.constants import Interfaces
from granian.server.embed import Server
from starlette.types import Receive, Scope, Send

from nefgate.gateway.server.peer import Peer
from nefgate.gateway.server.sockets import bind_all
from nefgate.gateway.settings import load_settings
from nefgate.gateway.worker import Worker, tune_process


async def main(config: Path, port: int) -> None:
    settings = load_settings(config)
    async with Worker(settings, bind_all(settings.addresses())).serving() as gateway:
        public, anonymous = gateway.public_app(), Peer(None, None)

        async def app(scope: Scope, receive: Receive, send: Send) -> None:
            scope["state"] = {"peer": anonymous}  # granian gives no client certificate
            await public(scope, receive, send)

        tune_process()
        tls = {"ssl_cert": settings.tls.cert, "ssl_key": settings.tls.key}
        await Server(app, port=port, interface=Interfaces.ASGINL, log_enabled=False, **tls).serve()


uvloop.run(main(Path(sys.argv[1]), int(sys.argv[2])))
