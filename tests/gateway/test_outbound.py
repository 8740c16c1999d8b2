"""The data path's two HTTP clients, held to the same behaviour against servers that misbehave."""

import asyncio
import functools
import socket
import ssl
import struct
from contextlib import asynccontextmanager, suppress

import pytest
import uvloop

from nefgate.capif.certificates import Authority, make_csr, new_key
from nefgate.files.errors import SettingError
from nefgate.gateway.outbound import Client, OutboundError, Transport, http1
from nefgate.gateway.outbound.http1 import Http1Client
from nefgate.gateway.outbound.idle import IdleHabit
from nefgate.gateway.outbound.reqwest import ReqwestClient
from tests.harness import Upstream, free_port

both = pytest.mark.parametrize("kind", [Http1Client, ReqwestClient])
OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"


def sized(body):
    return OK + b"Content-Length: %d\r\n\r\n%s" % (len(body), body)


def on_loop(test):
    return functools.wraps(test)(lambda **arguments: uvloop.run(test(**arguments)))


@asynccontextmanager
async def talking(kind, answer, **options):
    """`answer(head, writer)` runs for each request. Yields `get(path)` and the server's connections."""
    connections = []

    async def serve(reader, writer):
        connections.append(writer)
        with suppress(OSError, asyncio.IncompleteReadError):
            while not writer.is_closing():
                await answer(await reader.readuntil(b"\r\n\r\n"), writer)

    client = kind(Transport(**options))
    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield (lambda path="/", headers=None: client.request("GET", url + path, headers)), connections
        finally:
            await client.close()
            for writer in connections:
                writer.close()


def saying(data, close=False, step=1 << 20):
    async def answer(head, writer):
        for start in range(0, len(data), step):
            writer.write(data[start : start + step])
            await asyncio.sleep(0)
        if close:
            writer.close()

    return answer


async def failure(request):
    with pytest.raises(OutboundError) as caught:
        await request
    return caught.value.kind


@both
@pytest.mark.parametrize("step", [1, 1000])
@pytest.mark.parametrize(
    ("data", "close"),
    [
        (sized(b"hello"), False),
        (CHUNKED + b"2\r\nhe\r\n3\r\nllo\r\n0\r\nLocation: /trailer\r\n\r\n", False),
        (b"HTTP/1.1 103 Early Hints\r\nLocation: /early\r\n\r\n" + sized(b"hello"), False),
        (OK + b"Connection: close\r\nContent-Length: 5\r\n\r\nhello", True),
        (b"HTTP/1.0 200 OK\r\n\r\nhello", True),
    ],
)
@on_loop
async def test_every_framing_of_a_reply_is_read_however_it_is_cut_up(kind, data, close, step):
    async with talking(kind, saying(data, close, step)) as (get, _):
        for _ in range(2):
            reply = await get()
            assert (reply.status, reply.body, reply.headers.get("location")) == (200, b"hello", None)


@both
@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"hello\r\n\r\n",
        OK,
        sized(b"hello")[:-1],
        CHUNKED + b"5\r\nhello\r\n",
        OK + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
        sized(b"x" * 1001),
        CHUNKED + b"1\r\nx\r\n" * 1001 + b"0\r\n\r\n",
        OK + b"X: " + b"y" * 2_000_000 + b"\r\nContent-Length: 0\r\n\r\n",
    ],
    ids=lambda data: repr(data[-30:]),
)
@on_loop
async def test_a_broken_or_oversized_reply_is_an_error_after_sending(kind, data):
    async with talking(kind, saying(data, close=True), max_reply_bytes=1000) as (get, _):
        assert await failure(get()) in ("closed", "nonsense")


@both
@on_loop
async def test_a_late_reply_never_reaches_the_next_caller(kind):
    late = asyncio.Event()

    async def answer(head, writer):
        if b"/slow" in head:
            await late.wait()
        writer.write(sized(head.split()[1]))

    async with talking(kind, answer, timeout=3, connect_timeout=3) as (get, _):
        assert await failure(get("/slow")) == "timeout"
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(get("/slow-and-abandoned"), 0.1)
        late.set()
        paths = [f"/{number}" for number in range(20)] * 2
        assert [reply.body.decode() for reply in await asyncio.gather(*map(get, paths))] == paths


@on_loop
async def test_a_reply_that_nobody_asked_for_closes_the_connection():
    async with talking(Http1Client, saying(sized(b"first") + sized(b"extra"))) as (get, connections):
        assert [(await get()).body for _ in range(2)] == [b"first", b"first"]
        assert len(connections) == 2


@on_loop
async def test_a_pooled_connection_that_was_just_reset_is_passed_over():
    loop, client = asyncio.get_running_loop(), Http1Client(Transport())

    async def answer_one():
        connection, _ = await loop.sock_accept(server)
        await loop.sock_recv(connection, 65536)
        await loop.sock_sendall(connection, sized(b"ok"))
        return connection

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        for _ in range(2):
            answering = asyncio.create_task(answer_one())
            assert (await client.request("POST", url)).body == b"ok"
            connection = await answering
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            connection.close()  # with no lingering, this resets it
    await client.close()


@on_loop
async def test_a_connection_that_took_long_to_make_is_not_taken_for_an_idle_one(monkeypatch):
    connect = asyncio.get_running_loop().create_connection

    async def slowly(factory, *arguments, **options):
        protocol = factory()  # as uvloop does, before it connects
        await asyncio.sleep(0.6)
        return await connect(lambda: protocol, *arguments, **options)

    async with talking(Http1Client, saying(sized(b"ok")), connect_timeout=9) as (get, _):
        monkeypatch.setattr(http1, "IDLE_SECONDS", 0.5)
        monkeypatch.setattr(asyncio.get_running_loop(), "create_connection", slowly)
        assert (await get()).body == b"ok"


@both
@on_loop
async def test_a_reply_that_trickles_in_meets_the_one_deadline(kind):
    async def answer(head, writer):
        writer.write(CHUNKED)
        while not writer.is_closing():
            writer.write(b"1\r\nx\r\n")
            await asyncio.sleep(0.05)

    async with talking(kind, answer, timeout=0.5) as (get, _):
        assert await failure(get()) == "timeout"


@pytest.mark.parametrize(
    ("path", "headers"),
    [
        ("/a b", {}),
        ("/a\r\nx: y", {}),
        ("@127.0.0.1/", {}),
        ("/", {"x": "a\r\ny: b"}),
        ("/", {"x": "a\x00"}),
        ("/", {"x: y\r\nz": "a"}),
        ("/", {"Content-Length": "5"}),
        ("/", {"transfer-encoding": "chunked"}),
    ],
)
@on_loop
async def test_text_that_could_end_a_line_or_the_request_is_never_sent(path, headers):
    async with talking(Http1Client, saying(sized(b""))) as (get, connections):
        assert await failure(get(path, headers)) == "unreachable"
        assert connections == []


@both
@on_loop
async def test_a_closed_port_means_that_nothing_was_sent(kind):
    assert (
        await failure(kind(Transport()).request("GET", f"http://127.0.0.1:{free_port()}/")) == "unreachable"
    )


@pytest.mark.parametrize("protocol", ["auto", "http1"])
@on_loop
async def test_tls_checks_the_servers_name_and_presents_our_certificate(tmp_path, protocol):
    authority, key = Authority.open(tmp_path / "ca"), new_key("ec")
    (tmp_path / "server.pem").write_text("".join(authority.issue_server(["localhost"])))
    (tmp_path / "client.crt").write_text(authority.sign(make_csr(key, "x"), "gateway", 1))
    (tmp_path / "client.key").write_text(key)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.path)
    context.load_cert_chain(tmp_path / "server.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    ours = {"protocol": protocol, "cert": tmp_path / "client.crt", "key": tmp_path / "client.key"}
    ours["connect_timeout"] = 9
    wary, trusting = Client(Transport(**ours)), Client(Transport(**ours, ca=authority.path))
    with Upstream(tls=context) as upstream:
        assert await failure(wary.request("GET", upstream.url)) == "unreachable"
        assert await failure(trusting.request("GET", f"https://127.0.0.1:{upstream.port}")) == "unreachable"
        assert upstream.requests == []
        assert (await trusting.request("POST", upstream.url, body=b"{}")).status == 201
        assert upstream.last.certificate["subject"][-1][0][1] == "gateway"
        await trusting.close()
    with pytest.raises(SettingError, match="cannot be used for TLS"):
        Client(Transport(**{**ours, "key": authority.path}))


@both
@on_loop
async def test_a_header_that_is_not_ascii_does_not_cost_the_reply(kind):
    data = OK + b"Server: caf\xe9\r\nETag: 1\r\nContent-Length: 2\r\n\r\n{}"
    async with talking(kind, saying(data)) as (get, _):
        reply = await get()
    assert (reply.body, reply.headers["etag"]) == (b"{}", "1")
    assert all(value.isascii() for value in reply.headers.values())


@both
@on_loop
async def test_no_connection_is_used_twice_with_an_idle_timeout_of_zero(kind):
    async with talking(kind, saying(sized(b"")), idle_timeout=0) as (get, connections):
        for _ in range(3):
            await get()
        assert len(connections) == 3


@on_loop
async def test_a_connection_is_let_go_before_the_time_that_the_server_announced():
    data = OK + b"Keep-Alive: timeout=1, max=100\r\nContent-Length: 0\r\n\r\n"
    async with talking(Http1Client, saying(data)) as (get, connections):
        await get()
        await asyncio.sleep(0.8)
        await get()
        assert len(connections) == 2


def test_a_server_that_closes_idle_connections_unannounced_is_learnt_and_forgiven():
    habit = IdleHabit()
    assert habit.may_reuse(1.9, now=100)
    habit.closed_by_server(2.0, now=101)
    assert habit.may_reuse(1.4, now=102)
    assert not habit.may_reuse(1.99, now=103)
    assert habit.may_reuse(1.99, now=200)
