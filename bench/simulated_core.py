"""The sandbox core, a simulator, as a process of its own."""

import asyncio
import sys

import uvloop

from nefgate.demo.sandbox.core.service import SandboxCore
from nefgate.demo.sandbox.core.world import Subscriber
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.sockets import bind
from tests.harness import GPSI, SUPI


async def main(port: int) -> None:
    subscriber = Subscriber(supi=SUPI, msisdn=GPSI[7:], external_id="one@video.example", ipv4="10.70.0.2")
    core = SandboxCore([subscriber])
    await core.start(f"http://127.0.0.1:{port}")
    await Listener(core.app, bind("127.0.0.1", port)).start()
    await asyncio.Event().wait()


uvloop.run(main(int(sys.argv[1])))
