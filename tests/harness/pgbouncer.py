"""A real PgBouncer before a test's PostgreSQL, with its stock settings but for the pool."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.harness.needs import need
from tests.harness.servers import eventually, free_port

SETTINGS = """
[databases]
* = host=127.0.0.1 port={server_port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = trust
auth_file = users
pool_mode = {mode}
default_pool_size = {size}
server_round_robin = 1
"""


@contextmanager
def pgbouncer(server, mode, size=20):
    """Gives a function that turns a URL of `server` into one that leads through the pooler."""
    program = need(shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin"), "needs pgbouncer")
    port = free_port()

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with tempfile.TemporaryDirectory(prefix="nefgate-pgbouncer-") as folder:
        os.chmod(folder, 0o755)
        Path(folder, "users").write_text('"nefgate" ""\n')
        Path(folder, "ini").write_text(
            SETTINGS.format(server_port=server.port, port=port, mode=mode, size=size)
        )
        user = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
        with subprocess.Popen([program, "-q", "ini"], cwd=folder, **user) as process:
            try:
                eventually(listens)
                yield lambda url: url.replace(f":{server.port}/", f":{port}/")
            finally:
                process.kill()
