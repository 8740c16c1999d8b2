"""A stand-in for a site's HTTP proxy. It knows only CONNECT, and only to this machine."""

import base64
import select
import socket
import threading
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

from tests.harness.servers import free_port


class ConnectProxy(ThreadingTCPServer):
    """`targets` lists what it was asked for. Set `reply` to bytes to send in place of opening a tunnel."""

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self):
        super().__init__(("127.0.0.1", free_port()), _Tunnel)
        self.url = f"http://site:p%40ss@127.0.0.1:{self.server_address[1]}"
        self.targets = []
        self.reply = None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Tunnel(StreamRequestHandler):
    def handle(self):
        method, target, _ = self.rfile.readline().decode().split()
        head = b"".join(iter(lambda: self.rfile.readline().strip(), b""))
        self.server.targets.append(target)
        host, _, port = target.rpartition(":")
        with suppress(OSError):
            if base64.b64encode(b"site:p@ss") not in head:
                self.wfile.write(b"HTTP/1.1 407 Who?\r\n\r\n")
            elif self.server.reply or method != "CONNECT" or host not in ("127.0.0.1", "localhost"):
                self.wfile.write(self.server.reply or b"HTTP/1.1 403 No\r\n\r\n")
            else:
                with socket.create_connection(("127.0.0.1", int(port))) as server:
                    self.wfile.write(b"HTTP/1.0 200 Connection established\r\n\r\n")
                    self._relay({self.connection: server, server: self.connection})

    def _relay(self, other_end):
        while True:
            for end in select.select(list(other_end), [], [])[0]:
                if not (data := end.recv(65536)):
                    return
                other_end[end].sendall(data)
