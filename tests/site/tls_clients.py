"""Counts the kinds of client that accept each server. A program, so that any Python can run it."""

import asyncio
import ssl
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from nefgate.capif.errors import CcfError
from nefgate.capif.provider.client import CcfClient, Credential, Endpoint
from nefgate.common import tls
from nefgate.gateway.credentials.issuer_client import IssuerClient
from nefgate.gateway.credentials.issuers import FetchError
from nefgate.gateway.credentials.settings import TokenSettings
from nefgate.gateway.notifications.sender import Sender
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.outbound import Client, OutboundError, Transport
from nefgate.policies.matching.callbacks import Callbacks


async def backend(protocol, url, ca):
    client = Client(Transport(protocol=protocol, ca=ca, timeout=60, connect_timeout=50))
    return (await client.request("GET", url)).status == 204


async def issuer(url, ca):
    return (await IssuerClient(TokenSettings(ca=ca)).request(url)).status == 204


async def capif(url, ca):
    client = CcfClient(Endpoint(url, ca.read_text(), 60, ca.parent))
    return (await client.call("ask", Credential("none", "x"), "GET", "/")).status == 204


async def notification(url, ca):
    sender = Sender(NotificationSettings(ca=ca, timeout=60))
    return (
        await sender.send(Callbacks(["https://localhost:*/"]), f"{url}/", b"", "id")
    ).outcome == "delivered"


async def redis(url, ca):
    from redis.asyncio.connection import SSLConnection

    options = tls.redis_options(ca)
    del options["ssl"]
    context = SSLConnection(**options).ssl_context.get()
    return bool(await asyncio.open_connection("localhost", int(url.rpartition(":")[2]), ssl=context))


async def answer(reader, writer):
    with suppress(asyncio.IncompleteReadError, OSError):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 204 No Content\r\n\r\n")
        await reader.read()


async def main(pki):
    clients = [partial(backend, "auto"), partial(backend, "http1"), issuer, capif, notification, redis]
    for pair in ("leaf middle", "plain root", "bare root", "own own", "plain middle", "own root"):
        name, ca = pair.split()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(pki / f"{name}.crt", pki / f"{name}.key")
        server = await asyncio.start_server(answer, "127.0.0.1", 0, ssl=context)
        url, accepted = f"https://localhost:{server.sockets[0].getsockname()[1]}", 0
        for client in clients:
            try:
                accepted += await client(url, pki / f"{ca}.crt")
            except (OutboundError, FetchError, CcfError, ssl.SSLError) as error:
                print(pair, client, error, file=sys.stderr)
        print(f"{name} under {ca}: {accepted} of {len(clients)}")
        server.close()


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
