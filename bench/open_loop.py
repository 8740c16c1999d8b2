"""Latency at a fixed rate. Requests are due at random times, whether or not earlier ones were answered.

wrk sends a connection's next request only after its last answer, so a slow server slows the load and
hides its own delay. Here latency counts from the moment at which a request was due.
"""

import random
import re
import select
import socket
import ssl
import time
from collections import deque
from dataclasses import dataclass
from statistics import quantiles

from bench.load import Target

CONNECTIONS = 128
PATIENCE_SECONDS = 10
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Latency:
    p50_ms: float
    p99_ms: float
    errors: int


def _connect(port: int, tls: ssl.SSLContext) -> ssl.SSLSocket:
    plain = socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection = tls.wrap_socket(plain, server_hostname="localhost")
    connection.setblocking(False)
    return connection


def _receive(connection: ssl.SSLSocket) -> bytes:
    try:
        if not (data := connection.recv(65536)):
            raise ConnectionError("the proxy closed a connection")
    except ssl.SSLWantReadError:  # only a session ticket had arrived
        return b""
    return data


def _is_whole(answer: bytes) -> bool:
    head, ended, body = answer.partition(b"\r\n\r\n")
    return bool(ended) and len(body) >= int(_LENGTH.search(head)[1])


def offer(target: Target, tls: ssl.SSLContext, rate: float, seconds: float) -> Latency:
    request = target.requests.read_bytes().partition(b"\0")[0]
    idle = [_connect(target.port, tls) for _ in range(CONNECTIONS)]
    busy: dict[ssl.SSLSocket, tuple[float, bytes]] = {}
    chance, moment, due = random.Random(0), time.perf_counter() + 0.1, deque[float]()
    for _ in range(round(rate * seconds)):
        due.append(moment := moment + chance.expovariate(rate))
    waits, errors = [], 0
    try:
        while (due or busy) and time.perf_counter() < moment + PATIENCE_SECONDS:
            while due and idle and due[0] <= time.perf_counter():
                (connection := idle.pop()).sendall(request)
                busy[connection] = due.popleft(), b""
            pause = max(0, due[0] - time.perf_counter()) if due and idle else 1
            for connection in select.select(busy, [], [], pause)[0]:  # epoll waits in whole milliseconds
                since, answer = busy.pop(connection)
                if _is_whole(answer := answer + _receive(connection)):
                    waits.append(time.perf_counter() - since)
                    errors += int(answer[9:12]) != target.status
                    idle.append(connection)
                else:
                    busy[connection] = since, answer
    finally:
        for connection in (*idle, *busy):
            connection.close()
    cuts = quantiles(waits, n=100)
    return Latency(1000 * cuts[49], 1000 * cuts[98], errors + len(due) + len(busy))
