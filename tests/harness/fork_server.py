"""Imports nefgate once, then forks a process for each `python -m MODULE ...` that a test asks for.

Importing takes far longer than starting a gateway does. Each forked process has its own arguments,
environment, folder, streams and session, and ends as any Python program does. `launch.py` is the client.
"""

import gc
import json
import os
import runpy
import signal
import socket
import sys
import time
from contextlib import suppress
from importlib import import_module

# Of nefgate's optional parts, those that define metrics stay out: every gateway would show them.
MODULES = [
    "nefgate.gateway.worker",
    "nefgate.gateway.checking",
    "nefgate.gateway.server.supervisor",
    "nefgate.gateway.state.schema",
    "nefgate.gateway.identities.file",
    "nefgate.capif.ccf.service",
    "alembic.command",
    "alembic.config",
    "httpx",
    "limits.aio.storage",
    "psycopg",
    "redis.asyncio",
    "sqlalchemy.dialects.postgresql.psycopg",
    "sqlalchemy.dialects.sqlite",
    "uvicorn.lifespan.off",
    "uvicorn.protocols.websockets.auto",
    "uvloop",
]


def preload():
    from pydantic import BaseModel

    from nefgate.cli.main import build_app

    build_app()
    runpy.run_path(os.path.join(os.path.dirname(__file__), "old_sqlite.py"))["install"]()
    for name in MODULES:
        import_module(name)
    models = BaseModel.__subclasses__()
    for model in models:
        models += model.__subclasses__()
        if model.__module__.startswith("nefgate."):
            model.model_rebuild(raise_errors=False)  # or each process builds it at its first use
    gc.freeze()  # the collector would touch, and so copy, every page of the parent


def fork_on_request(control):
    """Returns the request, in the process that is to carry it out. The server ends with its client."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # leaves no zombies
    while True:
        message, descriptors, _, _ = socket.recv_fds(control, 1, 3)
        if not message:
            os._exit(0)
        if os.fork() == 0:
            control.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return fork_and_report(*descriptors)
        for descriptor in descriptors:
            os.close(descriptor)


def fork_and_report(channel, stdout, stderr):
    """The new process reports its id on `channel`. Its parent waits, and reports its exit status."""
    with open(channel, "rb", closefd=False) as file:
        request = json.loads(file.readline())
    if pid := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        with suppress(OSError):  # nobody waits for it
            os.write(channel, b"%11d\n" % status)
        os._exit(0)
    os.setsid()
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    os.write(channel, b"%11d\n" % os.getpid())
    for descriptor in (channel, stdout, stderr):
        os.close(descriptor)
    return request


def run(arguments, env, cwd):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    time.tzset()
    sys.path[:0] = [cwd, *filter(None, env.get("PYTHONPATH", "").split(os.pathsep))]
    sys.argv = arguments
    runpy.run_module(arguments[0], run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    gc.disable()
    preload()
    gc.enable()
    run(**fork_on_request(socket.socket(fileno=int(sys.argv[1]))))
