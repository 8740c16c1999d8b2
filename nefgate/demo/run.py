"""Starting the demo's parts in one process, so that stopping it leaves nothing running."""

import asyncio
import json
import signal
import socket
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any

from starlette.types import ASGIApp

from nefgate.capif.certificates import write_private
from nefgate.common.logs import configure_logging
from nefgate.demo.folder import GROUP, HOST, INTERNAL_GROUP, SUBSCRIBERS, Folder
from nefgate.demo.sandbox.core.service import SandboxCore, demo_backend
from nefgate.demo.sandbox.core.world import Subscriber
from nefgate.demo.sandbox.nef import SandboxNef
from nefgate.demo.tour import Tour
from nefgate.gateway.backends.core.served import APIS
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.runtime import Gateway
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.signals import stop_on_signals, unless_stopped
from nefgate.gateway.server.sockets import bind
from nefgate.gateway.settings import load_settings
from nefgate.gateway.worker import Worker

USERNAME = "demo"


async def run_demo(directory: Path, port: int) -> None:
    stop = stop_on_signals()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, stop.set)  # the terminal has closed
    configure_logging("warning")
    async with AsyncExitStack() as stack:
        if await unless_stopped(_start(stack, Folder(directory), port, stop), stop):
            await stop.wait()
    print("\nThe demo has stopped.", flush=True)


async def _start(stack: AsyncExitStack, folder: Folder, port: int, stop: asyncio.Event) -> None:
    sockets = {"public": bind(HOST, port, "--port")}
    stack.enter_context(folder.held())
    sockets |= {
        "admin": folder.bind("admin"),
        "internal": folder.bind("internal"),
        "ccf": folder.bind("core"),
    }
    ports = {name: sock.getsockname()[1] for name, sock in sockets.items()}

    nef_url = await _start_sandbox_nef(stack, folder)
    core_url = await _start_sandbox_core(stack, folder)
    backends = {
        "sandbox-nef": {"type": "http", "url": nef_url, "identifiers": "internal"},
        "sandbox-core": demo_backend(core_url),
    }
    apis = {"*": "sandbox-nef", **dict.fromkeys(APIS, "sandbox-core")}
    folder.write_config(ports, {"backends": backends, "apis": apis})

    gateway = await stack.enter_async_context(Worker(load_settings(folder.config), sockets).serving())
    summary = await _summarise(gateway, folder, ports) | {"sandbox_url": core_url}
    write_private(folder.summary, json.dumps(summary, indent=2) + "\n")
    await asyncio.to_thread(Tour(folder.path, summary, stop.is_set).run)


async def _start_sandbox_nef(stack: AsyncExitStack, folder: Folder) -> str:
    nef = SandboxNef(load_catalogue(()), folder.path / "sandbox-nef.db")
    return await _listen(stack, nef, folder.bind("sandbox_nef"))


async def _start_sandbox_core(stack: AsyncExitStack, folder: Folder) -> str:
    subscribers = [Subscriber(**row, groups={GROUP: INTERNAL_GROUP}) for row in SUBSCRIBERS]
    core = SandboxCore(subscribers, folder.path / "sandbox-core")
    stack.push_async_callback(core.stop)
    url = await _listen(stack, core.app, folder.bind("sandbox_core"))
    await core.start(url)
    return url


async def _listen(stack: AsyncExitStack, app: ASGIApp, sock: socket.socket) -> str:
    listener = Listener(app, sock)
    stack.push_async_callback(listener.stop, linger=False)
    await listener.start()
    return f"http://{HOST}:{listener.port}"


async def _summarise(gateway: Gateway, folder: Folder, ports: dict[str, int]) -> dict[str, Any]:
    assert gateway.ccf is not None
    if not await gateway.ccf.check_credential(USERNAME, folder.memory.get("password", "")):
        folder.remember(password=await gateway.ccf.issue_credential(USERNAME))
    return {
        "api_root": gateway.settings.api_root,
        "admin_url": f"http://{HOST}:{ports['admin']}",
        "ca": str(gateway.ccf.ca_path),
        "capif": {
            "host": "localhost",
            "port": ports["ccf"],
            "username": USERNAME,
            "password": folder.memory["password"],
        },
        "subscribers": [
            {"gpsi": f"msisdn-{ue['msisdn']}", "external_id": ue["external_id"], "ipv4": ue["ipv4"]}
            for ue in SUBSCRIBERS
        ],
        "external_group_id": GROUP,
    }
