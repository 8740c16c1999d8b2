"""The backends as one process that can be killed: a mock NEF and the simulated 5G core.

Both keep their resources on disk. Usage: python -m tests.faults.network DIRECTORY NEF_PORT CORE_PORT
"""

import asyncio
import json
import sys
from pathlib import Path

import uvloop
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.service import SandboxCore
from nefgate.demo.sandbox.core.shelf import Shelf
from nefgate.demo.sandbox.core.world import Subscriber
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.sockets import bind

UE = Subscriber("imsi-001010000000001", "491700000001", "one@video.example", "10.70.0.1")
COLLECTIONS = ("/subscriptions", "/mbs-user-services")


class MockNef:
    """It notes each request in `journal` before it acts on it, and names a resource after its request."""

    def __init__(self, directory):
        self._shelf = Shelf(directory / "nef")
        self._shelf.load()
        self._journal = (directory / "journal").open("a", buffering=1)

    async def __call__(self, scope, receive, send):
        request = Request(scope, receive)
        body = await request.body()
        line = {"id": request.headers.get("x-request-id"), "method": request.method, "path": scope["path"]}
        self._journal.write(json.dumps(line) + "\n")
        await (await self._answer(request, scope["path"], body))(scope, receive, send)

    async def _answer(self, request, path, body):
        items = self._shelf.items
        if request.method == "POST":
            created = f"{path}/{request.headers['x-request-id']}"
            await self._shelf.put(created, json.loads(body) | {"self": created})
            return JSONResponse(items[created], 201, {"location": created})
        if path.endswith(COLLECTIONS):
            return JSONResponse([item for key, item in items.items() if key.startswith(f"{path}/")])
        if path not in items:
            return JSONResponse({"status": 404}, 404)
        if request.method == "DELETE":
            await self._shelf.pop(path)
            return Response(status_code=204)
        return JSONResponse(items[path])


async def serve(directory, nef_port, core_port):
    core = SandboxCore([UE], directory / "core")
    await core.start(f"http://127.0.0.1:{core_port}")
    for app, port in ((MockNef(directory), nef_port), (core.app, core_port)):
        await Listener(app, bind("127.0.0.1", port), None).start()
    print("The network is serving", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(serve(Path(sys.argv[1]), *map(int, sys.argv[2:])))
