"""What one AF does, or what befalls it, gives another AF no errors."""

import asyncio
import itertools
import threading
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from starlette.responses import JSONResponse

from tests.harness import QOS, TI, Gateway, eventually, influence, serve_app
from tests.limits.nef import policy

IN_FLIGHT = 2048
SHARE = IN_FLIGHT // 4


class Backend:
    """It answers no request of the AF `stuck` until it is freed."""

    def __init__(self):
        self.free = Future()
        self.calls = Counter()

    async def __call__(self, scope, receive, send):
        af = scope["path"].split("/")[3]
        self.calls[af] += 1
        if af == "stuck":
            await asyncio.shield(asyncio.wrap_future(self.free))
        created = JSONResponse({}, 201, {"location": f"{scope['path']}/{self.calls[af]}"})
        await (created if scope["method"] == "POST" else JSONResponse([]))(scope, receive, send)


@pytest.fixture(scope="module")
def backend():
    return Backend()


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, backend):
    afs = policy(calm=[{"rate": "100000/hour"}], flooding=[{"rate": "20/hour"}], stuck=[])
    with serve_app(backend) as served:
        entry = {"type": "http", "url": served.url, "timeout": 120}
        backends = {"one": entry, "two": {**entry, "protocol": "h2c"}}
        folder = tmp_path_factory.mktemp("gateway")
        with Gateway(folder, policy=afs, backends=backends, apis={TI: "one", QOS: "two"}) as gateway:
            yield gateway


@contextmanager
def clients(gateway, af, api, connections, requests):
    """That many connections send `requests` each. Yields the count of the statuses so far."""
    statuses = Counter()
    head = f"GET /{api}/v1/{af}/subscriptions HTTP/1.1\r\nhost: x\r\n"
    head += f"authorization: Bearer {gateway.token(af)}\r\n"
    tls, stop = gateway.tls(), threading.Event()

    async def send(opening):
        async with opening:
            reader, writer = await asyncio.open_connection("localhost", gateway.port, ssl=tls)
        for _ in itertools.takewhile(lambda _: not stop.is_set(), range(requests)):
            writer.write(f"{head}\r\n".encode())
            reply = (await reader.readuntil(b"\r\n\r\n")).lower()
            await reader.readexactly(int(reply.partition(b"content-length:")[2].split()[0]))
            assert reply[9:12] == b"200" or b"retry-after:" in reply, reply
            statuses[int(reply[9:12])] += 1
        writer.close()

    async def run():
        opening = asyncio.Semaphore(16)
        await asyncio.gather(*(send(opening) for _ in range(connections)))

    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(asyncio.run, run())
        try:
            yield statuses
        finally:
            stop.set()
        sending.result()


def test_an_af_that_floods_gives_another_no_errors(gateway, backend):
    calm, served = gateway.client("calm"), 0
    body = influence(notificationDestination="http://127.0.0.1:9/")
    with clients(gateway, "flooding", TI, 32, 10**9) as statuses:
        eventually(lambda: statuses[429])
        while served < 30 or statuses[429] < 2000:
            assert calm.post(f"/{TI}/v1/calm/subscriptions", json=body).status_code == 201
            served += 1
    assert statuses.keys() == {200, 429}
    assert statuses[200] == backend.calls["flooding"] == 20


@pytest.mark.parametrize("api", [TI, QOS], ids=["http1", "h2c"])
def test_an_af_whose_calls_hang_fills_its_own_share_and_gives_another_no_errors(gateway, backend, api):
    calm = gateway.client("calm")
    backend.free = Future()
    with clients(gateway, "stuck", api, SHARE + 20, 1) as statuses:
        try:
            eventually(lambda: statuses[503] == 20, 90)
            assert {calm.get(f"/{api}/v1/calm/subscriptions").status_code for _ in range(30)} == {200}
            assert statuses == {503: 20}
        finally:
            backend.free.set_result(None)
    assert statuses == {503: 20, 200: SHARE}
