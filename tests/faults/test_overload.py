"""Past capacity, and clients that hold a connection without using it."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from h2.connection import H2Connection

from tests.harness import QOS, TI, Answer, Gateway, Upstream, eventually
from tests.limits.nef import policy

MONITORING = "3gpp-monitoring-event"
HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
UNFINISHED_HEADERS = bytes([0, 0, 1, 1, 0, 0, 0, 0, 1, 0x82])


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Upstream() as upstream:
        entry = {"type": "http", "url": upstream.url, "timeout": 120}
        options = {
            "policy": policy(**{af: [] for af in "abcde"}),
            "backends": dict.fromkeys(("one", "two", "three"), entry),
            "apis": {TI: "one", QOS: "two", MONITORING: "three"},
            "requests": {"max_in_flight": 4, "header_timeout": 2, "idle_timeout": 3},
        }
        with Gateway(tmp_path_factory.mktemp("gateway"), upstream=upstream, **options) as gateway:
            yield gateway


def test_a_full_backend_and_then_a_full_worker_refuse_instead_of_queueing(gateway):
    free, upstream = threading.Event(), gateway.upstream
    upstream.answer = lambda _: free.wait(90) and Answer(200, [])

    def get(af, api):
        return gateway.client(af, timeout=90).get(f"/{api}/v1/{af}/subscriptions")

    with ThreadPoolExecutor(4) as threads:
        try:
            held = [threads.submit(get, af, TI) for af in "ab"]
            eventually(lambda: len(upstream.requests) == 2)
            backend_full = get("e", TI)
            held += [threads.submit(get, af, QOS) for af in "cd"]
            eventually(lambda: len(upstream.requests) == 4)
            worker_full = get("e", MONITORING)
            assert gateway.admin("/readyz").status_code == 200
        finally:
            free.set()
    for reply, words in ((backend_full, "waiting for the network"), (worker_full, "at capacity")):
        assert (reply.status_code, reply.json()["cause"], reply.headers["retry-after"]) == (
            503,
            "OVERLOADED",
            "1",
        )
        assert words in reply.json()["detail"]
    assert [each.result().status_code for each in held] == [200] * 4
    assert get("e", TI).status_code == 200


def connect(gateway, protocol, receive_buffer=None):
    plain = socket.socket()
    if receive_buffer:
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
    plain.settimeout(60)
    plain.connect(("127.0.0.1", gateway.port))
    if protocol is None:
        return plain
    context = gateway.tls()
    context.set_alpn_protocols([protocol])
    return context.wrap_socket(plain, server_hostname="localhost")


def test_connections_that_make_no_progress_are_closed(gateway):
    stuck = {
        "no handshake": (None, b""),
        "no request": ("http/1.1", b""),
        "idle after a request": ("http/1.1", b"GET / HTTP/1.1\r\nhost: x\r\n\r\n"),
        "no preface": ("h2", b""),
        "no stream": ("h2", HTTP2_PREFACE),
        "half a header block": ("h2", HTTP2_PREFACE + UNFINISHED_HEADERS),
    }
    connections = {}
    for name, (protocol, data) in stuck.items():
        connections[name] = connect(gateway, protocol)
        connections[name].sendall(data)
    still_open = []
    for name, connection in connections.items():
        with connection, suppress(ConnectionError):
            try:
                while connection.recv(65536):
                    pass
            except TimeoutError:
                still_open.append(name)
    assert still_open == []


def test_a_client_that_does_not_read_its_replies_is_cut_off(gateway):
    gateway.upstream.answer = Answer(200, [{"afAppId": "x" * 3_000_000}])
    request = (
        f"GET /{TI}/v1/a/subscriptions HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {gateway.token('a')}"
    )
    with connect(gateway, "http/1.1", receive_buffer=4096) as connection:
        connection.sendall(f"{request}\r\n\r\n".encode() * 4)
        eventually(lambda: gateway.metric("nefgate_connections_refused_total", cause="SLOW_READER"), 60, 0.5)
    gateway.upstream.answer = Answer(200, [])
    assert gateway.client("b").get(f"/{TI}/v1/b/subscriptions").status_code == 200


def test_an_http_2_client_that_grants_no_window_loses_its_place(gateway):
    # An AF of its own: a request of the one that was cut off above may still be in progress.
    path = f"/{TI}/v1/c/subscriptions"
    gateway.upstream.answer = Answer(200, [{"afAppId": "x" * 200_000}])
    client = H2Connection()
    client.initiate_connection()
    headers = {":method": "GET", ":scheme": "https", ":authority": "x", ":path": path}
    client.send_headers(
        1, [*headers.items(), ("authorization", f"Bearer {gateway.token('c')}")], end_stream=True
    )
    received = 0
    with connect(gateway, "h2") as connection, suppress(ConnectionError):
        connection.sendall(client.data_to_send())
        while data := connection.recv(65536):
            received += len(data)
    assert [seen.path for seen in gateway.upstream.requests].count(path) == 1
    assert 60_000 < received < 200_000
