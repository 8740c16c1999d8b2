"""An HTTP/2 server that closes connections as requests arrive, as one with a short idle timeout does."""

import asyncio
from contextlib import suppress

import pytest

from nefgate.gateway.outbound import Client, OutboundError, Transport

HEADERS, SETTINGS, GOAWAY = 1, 4, 7
NO_CONTENT = b"\x89"  # `:status: 204` in HPACK's static table


def frame(kind, payload=b"", flags=0, stream=0):
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


async def post(closings, last_stream=0):
    """The status or the error, and how often the request arrived."""
    arrivals = 0

    async def serve(reader, writer):
        nonlocal arrivals
        writer.write(frame(SETTINGS))
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            await reader.readexactly(24)
            while head := await reader.readexactly(9):
                await reader.readexactly(int.from_bytes(head[:3]))
                if head[3] != HEADERS:
                    continue
                arrivals += 1
                if arrivals > closings:
                    writer.write(frame(HEADERS, NO_CONTENT, flags=5, stream=1))
                else:
                    writer.write(frame(GOAWAY, last_stream.to_bytes(4) + bytes(4)))
                    writer.write_eof()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        client = Client(Transport.model_construct(protocol="h2c", timeout=30))
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
        try:
            return (await client.request("POST", url, body=b"{}")).status, arrivals
        except OutboundError as error:
            return error, arrivals
        finally:
            await client.close()


def test_a_request_that_was_not_processed_is_sent_again():
    assert asyncio.run(post(closings=7)) == (204, 8)


@pytest.mark.parametrize(("last_stream", "may_have_acted", "most"), [(0, False, 24), (1, True, 1)])
def test_repeats_are_bounded_and_never_made_if_the_server_may_have_acted(last_stream, may_have_acted, most):
    error, arrivals = asyncio.run(post(closings=1000, last_stream=last_stream))
    assert error.sent is may_have_acted
    assert 1 <= arrivals <= most
