"""A full worker shares its connections, and its TLS handshakes, among source addresses."""

import asyncio
import resource
import socket
import threading
from contextlib import ExitStack, suppress

import pytest
import uvloop
from starlette.responses import Response

from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.protocols import Bounds
from nefgate.gateway.server.proxies import source_of
from nefgate.gateway.server.sockets import bind
from tests.harness import TI, Answer, Gateway, eventually, need

PLACES = 4
GREEDY, MODEST = "127.0.0.2", "127.0.0.3"


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path, requests={"max_connections": PLACES, "header_timeout": 120}) as gateway:
        yield gateway


@pytest.fixture
def connect(gateway):
    def opened(source, tls=True):
        sock = socket.create_connection(("127.0.0.1", gateway.port), 30, (source, 0))
        if tls:
            sock = gateway.tls().wrap_socket(sock, server_hostname="localhost")
        return stack.enter_context(sock)

    with ExitStack() as stack:
        yield opened


def status(connection, size=65536):
    """401 on a connection that is served, and None on one that was closed."""
    with suppress(OSError):
        connection.sendall(b"GET / HTTP/1.1\r\n\r\n")
        if reply := connection.recv(size):
            return int(reply.split()[1])
    return None


def test_one_address_may_fill_a_worker_until_another_needs_a_place(gateway, connect):
    def served(source):
        connection = connect(source)
        assert status(connection) == 401
        return connection

    greedy = [served(GREEDY) for _ in range(PLACES)]
    assert status(connect(GREEDY)) == 503
    modest = [served(MODEST) for _ in range(PLACES // 2)]
    assert [status(connect(source)) for source in (GREEDY, MODEST)] == [503, 503]
    assert [status(each) for each in greedy].count(401) == PLACES // 2
    assert [status(each) for each in modest] == [401] * (PLACES // 2)
    assert gateway.metric("nefgate_connections_refused_total", cause="OVER_FAIR_SHARE") == PLACES // 2
    gateway.stop()  # which completes the log
    assert "traceback" not in gateway.stderr


def test_a_connection_that_awaits_a_reply_is_never_taken_away(gateway, connect):
    free = threading.Event()
    gateway.upstream.answer = lambda _: free.wait(60) and Answer(200, [])
    request = f"GET /{TI}/v1/video-co/subscriptions HTTP/1.1\r\nauthorization: Bearer {gateway.token()}"
    waiting = [connect(GREEDY) for _ in range(PLACES)]
    for each in waiting:
        each.sendall(f"{request}\r\n\r\n".encode())
    eventually(lambda: len(gateway.upstream.requests) == PLACES)
    assert status(connect(MODEST)) == 503
    free.set()
    assert [each.recv(65536).split()[1] for each in waiting] == [b"200"] * PLACES


def test_a_worker_with_no_descriptor_left_accepts_again_once_it_has_one(gateway, connect):
    need(hasattr(resource, "prlimit"), "needs Linux")
    usual = resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE)

    def starved():  # just after it is ready, a worker raises its own limit
        resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (3, usual[1]))
        connect(GREEDY, tls=False)
        return "cannot accept a connection: Too many open files" in gateway.stderr

    eventually(starved, interval=0.5)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, usual)
    assert status(connect(MODEST)) == 401


def test_silent_handshakes_are_bounded_and_keep_no_other_address_out(gateway, connect):
    silent = [connect(GREEDY, tls=False) for _ in range(PLACES + 1)]
    assert silent[-1].recv(1) == b""
    assert status(connect(MODEST)) == 401
    assert silent[0].recv(1) == b""
    assert gateway.metric("nefgate_connections_refused_total", cause="TOO_MANY_HANDSHAKES") == 2
    for each in silent:
        each.close()

    def all_places_are_free_again():
        with suppress(OSError), connect(GREEDY, tls=False), connect(GREEDY, tls=False):
            return status(connect(GREEDY)) == 401

    eventually(all_places_are_free_again)


def test_a_client_that_leaves_the_end_of_a_reply_unread_does_not_keep_its_place():
    """So little is left that writing never pauses, and a plain close would wait for it for ever."""

    async def scenario():
        sock = bind("127.0.0.1", 0)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        listener = Listener(
            Response(bytes(50_000)), sock, None, Bounds(1, header_timeout=0.5, idle_timeout=1)
        )
        await listener.start()

        def ask(client):
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            client.connect(("127.0.0.1", listener.port))
            return status(client, size=12)

        def another_is_served():
            with socket.socket() as other:
                return ask(other) == 200

        try:
            with socket.socket() as deaf:
                assert await asyncio.to_thread(ask, deaf) == 200
                await asyncio.to_thread(eventually, another_is_served)
        finally:
            await listener.stop(0, linger=False)

    uvloop.run(scenario())


def test_an_ipv6_host_is_one_source_and_a_mapped_address_is_its_ipv4_self():
    assert source_of("2001:db8::1") == source_of("2001:db8::ffff:2") != source_of("2001:db8:0:1::1")
    assert source_of("::ffff:192.0.2.1") == source_of("192.0.2.1") != source_of("::ffff:192.0.2.2")
