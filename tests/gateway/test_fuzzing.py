"""Damaged HTTP for our listener and our HTTP/1.1 client. The seed is fixed, and the run is short.

A longer one: NEFGATE_FUZZ_CASES=10000 NEFGATE_FUZZ_SEED=2 pytest --timeout=0 tests/gateway/test_fuzzing.py
"""

import asyncio
import gzip
import os
import random
import socket
import struct
from contextlib import suppress

import pytest
import uvloop

from nefgate.gateway.outbound import Client, OutboundError, Transport
from tests.harness import TI, Gateway, eventually

CASES = int(os.environ.get("NEFGATE_FUZZ_CASES", "300"))
SEED = int(os.environ.get("NEFGATE_FUZZ_SEED", "1"))
PATH = f"/{TI}/v1/video-co/subscriptions"
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
PIECES = [
    *(b"\r\n", b"\n", b"\r", b"\0", b" ", b":", b"\xff", b"%", b"0\r\n\r\n", b"-1", b"f" * 17, b"9" * 30),
    *(b"Content-Length: 3\r\n", b"Transfer-Encoding: chunked\r\n", b"Content-Encoding: gzip\r\n"),
    *(b"Connection: Upgrade\r\nUpgrade: websocket\r\n", b"Expect: 100-continue\r\n", PREFACE),
    *(b"HTTP/1.1 100 Continue\r\n\r\n", b"Keep-Alive: timeout=0\r\n"),
]


def damage(chance, data):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, length = chance.randrange(len(data) + 1), chance.choice([1, 1, 4, 40])
        data[at : at + chance.choice([0, length])] = chance.choice(
            [b"", chance.randbytes(length), chance.choice(PIECES), data[chance.randrange(at + 1) : at]]
        )
    return bytes(data)


def http1_requests(chance, token):
    head = f"{PATH} HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\n".encode()
    ends = [
        b"\r\n",
        b"Content-Length: 2\r\n\r\n{}",
        b"Transfer-Encoding: chunked\r\n\r\n1;a=b\r\n{\r\n1\r\n}\r\n0\r\nA: b\r\n\r\n",
        b"Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
        b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n",
    ]
    methods = [b"GET ", b"POST ", b"POST ", b"HEAD ", b"CONNECT "]
    some = (chance.choice(methods) + head + b"Authorization: @@\r\n" + chance.choice(ends) for _ in range(3))
    # The token goes in last, or most of the damage would fall on it.
    return damage(chance, b"".join(some)).replace(b"@@", token)


def frame(kind, flags, stream, payload=b""):
    return len(payload).to_bytes(3) + struct.pack(">BBI", kind, flags, stream) + payload


def hpack_text(text):
    """Without Huffman coding (RFC 7541 5.2)."""
    if len(text) < 127:
        return bytes([len(text)]) + text
    rest = len(text) - 127
    return bytes([127, rest % 128 + 128, rest // 128]) + text


def http2_requests(chance, token):
    fields = {b":method": b"POST", b":scheme": b"https", b":authority": b"a", b":path": PATH.encode()}
    fields |= {b"content-type": b"application/json", b"content-length": b"2", b"authorization": token}
    frames = [(4, 0, 0, b"")]
    for stream in (1, 3, 5):
        odd = chance.choice([*fields, None, None])
        values = {name: damage(chance, value) if name == odd else value for name, value in fields.items()}
        block = b"".join(b"\x40" + hpack_text(name) + hpack_text(value) for name, value in values.items())
        frames += [(1, 0, stream, block[:60]), (9, 4, stream, block[60:]), (0, 1, stream, b"{}")]
    for _ in range(chance.randrange(3)):
        at = chance.randrange(1, len(frames))
        kind, flags, stream, payload = frames[at]
        extra = (chance.randrange(11), chance.choice([0, 1, 4, 8, 32, 255]), chance.choice([0, 1, 2, stream]))
        frames[at : at + 1] = chance.choice(
            [
                [(kind, flags, stream, damage(chance, payload))],
                [(kind, chance.randrange(256), stream, payload)],
                [frames[at], (*extra, chance.randbytes(chance.choice([0, 4, 5, 6, 8])))],
                [frames[at], (3, 0, stream, bytes(4))],
                [frames[at]] * 2,
            ]
        )
    data = b"".join(frame(*each) for each in frames)
    return PREFACE + (damage(chance, data) if chance.random() < 0.2 else data)


def connect(gateway, context):
    plain = socket.create_connection(("127.0.0.1", gateway.port), timeout=60)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return context.wrap_socket(plain, server_hostname="localhost")


@pytest.mark.parametrize(("protocol", "make"), [("http/1.1", http1_requests), ("h2", http2_requests)])
def test_damaged_requests_raise_nothing_and_leave_nothing_behind(tmp_path, protocol, make):
    with Gateway(tmp_path, limiter={"failed_authentication": None}) as gateway:
        context, token = gateway.tls(), f"Bearer {gateway.token(apis=[TI])}".encode()
        context.set_alpn_protocols([protocol])
        for case in range(CASES):
            chance = random.Random(f"{SEED} {case}")
            data = make(chance, token)
            with connect(gateway, context) as connection, suppress(OSError):
                cut = chance.randrange(len(data))
                connection.sendall(data[:cut])
                connection.sendall(data[cut:])
                connection.settimeout(0.003)
                while connection.recv(65536):
                    pass
        assert gateway.client(http2=protocol == "h2").get(PATH).status_code == 200
        eventually(lambda: gateway.metric("nefgate_requests_in_flight") == 0)
        assert gateway.metric("nefgate_requests_total", cause="INVALID_BODY"), "no case got as far as a body"
        assert gateway.metric("nefgate_requests_total", status=500) == 0
        assert gateway.stop() == 0
        assert [line for line in gateway.stderr.splitlines() if '"level":"error"' in line] == []


def test_bytes_that_follow_a_websocket_handshake_at_once_raise_nothing(tmp_path):
    handshake = (
        b"GET /notifications/a HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
        b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    )
    with Gateway(tmp_path) as gateway:
        context = gateway.tls()
        for _ in range(20):
            with connect(gateway, context) as connection, suppress(OSError):
                connection.sendall(handshake)
                connection.sendall(b"GET / HTTP/1.1\r\n\r\n")
                while connection.recv(65536):
                    pass
        assert gateway.stop() == 0
        assert '"level":"error"' not in gateway.stderr


def test_http_2_can_be_turned_off(tmp_path):
    with Gateway(tmp_path, listen={"http2": False}) as gateway:
        assert gateway.client(http2=True).get(PATH).http_version == "HTTP/1.1"
        context = gateway.tls()
        context.set_alpn_protocols(["h2"])
        with connect(gateway, context) as connection:
            connection.sendall(PREFACE + frame(4, 0, 0))
            assert connection.selected_alpn_protocol() is None
            assert connection.recv(12) == b"HTTP/1.1 400"


def reply(chance, body):
    packed = gzip.compress(body, mtime=0)
    return b"HTTP/1.1 200 OK\r\nLocation: /a\r\n" + chance.choice(
        [
            b"Content-Length: %d\r\n\r\n%b" % (len(body), body),
            b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\nA: b\r\n\r\n" % (len(body), body),
            b"Content-Encoding: gzip\r\nContent-Length: %d\r\n\r\n%b" % (len(packed), packed),
            b"Connection: close\r\n\r\n" + body,
        ]
    )


def test_a_damaged_reply_is_an_answer_or_an_outbound_error_and_never_the_next_callers():
    script, crashes, outcomes = [], [], set()

    class Server(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, request):
            # Each request names its reply: one that has timed out may be read after the next has begun.
            data, close = script[int(request.split()[1].removeprefix(b"/"))]
            self.transport.write(data)
            if close:
                self.transport.close()

    async def ask(client, url, data, close):
        script.append((data, close))
        try:
            answer = await client.request("GET", f"{url}{len(script) - 1}")
        except OutboundError as error:
            outcomes.add(error.kind)
            return None
        outcomes.add("reply")
        assert answer.status >= 200
        assert len(answer.body) <= 200
        assert all(name.isascii() and value.isascii() for name, value in answer.headers.items())
        return answer.body

    async def run():
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(lambda _, context: crashes.append(context))
        client = Client(Transport(timeout=0.02, max_reply_bytes=200))
        async with await loop.create_server(Server, "127.0.0.1", 0) as server:
            url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
            for case in range(CASES):
                chance = random.Random(f"{SEED} {case}")
                data = damage(chance, reply(chance, b"first") + chance.choice([b"", reply(chance, b"extra")]))
                await ask(client, url, data, close=chance.random() < 0.5)
                mine = b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nmine"
                assert await ask(client, url, mine, close=False) in (b"mine", None), (case, data)
            await client.close()

    uvloop.run(run())
    assert crashes == []
    assert {"reply", "nonsense"} <= outcomes
