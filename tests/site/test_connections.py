"""Every TLS setting takes the same certificates, and `proxy` leads where it should."""

import asyncio
import os
import shutil
import ssl
import subprocess
import sys
from contextlib import AsyncExitStack

import httpx
import pytest
from pydantic import SecretStr

from nefgate.common.proxy import Proxy, proxy_for
from nefgate.gateway.notifications.sender import Sender
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.policies.matching.callbacks import Callbacks
from tests.harness import ROOT, TI, Answer, Gateway, Upstream, eventually, free_port, need
from tests.harness.proxy import ConnectProxy
from tests.harness.redis import Redis

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
NAMES = "subjectAltName=DNS:localhost"
MAKE = f"""
openssl req -x509 {NEW_KEY} -subj /CN=root -keyout root.key -out root.crt
openssl req -x509 {NEW_KEY} -subj /CN=localhost -addext {NAMES} -keyout own.key -out own.crt
issue() {{
    openssl req {NEW_KEY} -subj /CN=$3 -keyout $1.key |
        openssl x509 -req -CA $2.crt -CAkey $2.key -set_serial $RANDOM -out $1.crt ${{4:+-extfile <(echo $4)}}
}}
issue middle root middle basicConstraints=critical,CA:TRUE
issue leaf middle localhost {NAMES}
issue plain root localhost {NAMES}
issue bare root localhost
issue client middle INV42 extendedKeyUsage=clientAuth
"""


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """As people make them with openssl, without the extensions that strict checkers ask for."""
    need(shutil.which("openssl"), "needs openssl")
    folder = tmp_path_factory.mktemp("pki")
    subprocess.run(["bash", "-ec", MAKE], cwd=folder, check=True, capture_output=True)
    return folder


def serving(pki, name):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pki / f"{name}.crt", pki / f"{name}.key")
    return context


@pytest.mark.parametrize("python", ["this", "3.13"])
def test_every_client_accepts_and_refuses_the_same_servers(pki, python):
    program = (
        sys.executable if python == "this" else need(os.environ.get("NEFGATE_PY313"), "needs Python 3.13")
    )
    command = [program, "-m", "tests.site.tls_clients", pki]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.stdout.splitlines() == [
        "leaf under middle: 6 of 6",
        "plain under root: 6 of 6",
        "bare under root: 6 of 6",
        "own under own: 6 of 6",
        "plain under middle: 0 of 6",
        "own under root: 0 of 6",
    ], result.stderr


def test_the_public_port_and_redis_take_an_intermediate_and_client_certificates(tmp_path, pki):
    ports = free_port(), free_port()
    files = (
        f"tls-cert-file {pki}/leaf.crt",
        f"tls-key-file {pki}/leaf.key",
        f"tls-ca-cert-file {tmp_path}/chain",
    )
    (tmp_path / "chain").write_text((pki / "middle.crt").read_text() + (pki / "root.crt").read_text())
    watching = f"sentinel monitor limits localhost {ports[0]} 1", "tls-replication yes"
    by_name = "sentinel resolve-hostnames yes", "sentinel announce-hostnames yes"
    users = "user watcher on >secret +@all", "user default on nopass -@all +ping"
    identity = {"cert": pki / "client.crt", "key": pki / "client.key"}
    limiter = {"url": f"rediss+sentinel://localhost:{ports[1]}/limits", "ca": pki / "middle.crt", **identity}
    limiter |= {"sentinel_username": "watcher", "sentinel_password": "secret", "timeout": 10}
    with (
        Redis(f"tls-port {ports[0]}", *files),
        Redis(f"tls-port {ports[1]}", *files, *by_name, *watching, *users, sentinel=True),
        Gateway(tmp_path, limiter=limiter, tls={"client_ca": pki / "middle.crt"}, issuers=None) as gateway,
    ):
        assert gateway.metric("nefgate_limiter_redis_up") == 1, gateway.stderr
        client = gateway.client(None, cert=tuple(identity.values()))
        assert client.get(f"/{TI}/v1/video-co/subscriptions").status_code == 200
        with pytest.raises(httpx.TransportError):
            gateway.client(None, cert=(pki / "own.crt", pki / "own.key")).get("/")
        eventually(lambda: "a TLS handshake failed, last from 127.0.0.1: self" in gateway.stderr)


@pytest.fixture
def proxy():
    with ConnectProxy() as proxy:
        yield proxy


def notify(url, allowed, addresses=("127.0.0.1",), **settings):
    async def resolve(_host, _port):
        return list(addresses)

    async def send():
        async with AsyncExitStack() as stack:
            sender = Sender(NotificationSettings(timeout=60, **settings), resolve)
            stack.push_async_callback(sender.close)
            return await sender.send(Callbacks(allowed), url, b"{}", "id")

    return asyncio.run(send())


def test_a_notification_is_tunnelled_to_the_checked_address_and_verified_for_the_name(pki, proxy):
    settings = {"proxy": proxy.url, "ca": pki / "middle.crt"}
    with Upstream(Answer(204), tls=serving(pki, "leaf")) as af:
        assert notify(f"{af.url}/in", ["https://localhost:*/"], **settings).outcome == "delivered"
        assert (proxy.targets, af.last.headers["host"]) == ([f"127.0.0.1:{af.port}"], f"localhost:{af.port}")
        assert "proxy-authorization" not in af.last.headers
        unnamed = notify(f"https://127.0.0.1:{af.port}/in", ["https://127.0.0.1:*/"], **settings)
        assert "certificate" in unnamed.reason

        proxy.targets.clear()
        inward = notify(f"https://af.example:{af.port}/in", ["https://*.example:*/"], **settings)
        assert (inward.outcome, proxy.targets) == ("given_up", [])
        af.answer = Answer(307, headers={"location": f"http://127.0.0.1:{af.port}/"})
        assert notify(f"{af.url}/in", ["https://localhost:*/"], **settings).outcome == "given_up"
        assert len(proxy.targets) == 1


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"HTTP/1.1 407 Who?\r\n\r\n", "the proxy answered 407"),
        (b"SSH-2.0\r\n", "no proper answer"),
        (b"HTTP/1.1 200 OK\r\n\r\nHTTP/1.1 204 Forged\r\n\r\n", "no proper answer"),
    ],
)
def test_a_proxy_that_fails_is_named_and_never_bypassed(proxy, reply, words):
    proxy.reply = reply
    with Upstream() as af:
        result = notify(f"{af.url}/in", ["http://127.0.0.1:*/"], proxy=proxy.url)
    assert (result.outcome, words in result.reason, af.requests) == ("retried", True, [])


def test_a_tunnel_serves_a_plain_asyncio_client(pki, proxy):
    async def first_line(port):
        sock = await Proxy(SecretStr(proxy.url)).tunnel("127.0.0.1", port)
        context = ssl.create_default_context(cafile=pki / "own.crt")
        reader, writer = await asyncio.open_connection(sock=sock, ssl=context, server_hostname="localhost")
        writer.write(b"GET / HTTP/1.1\r\n\r\n")
        try:
            return await reader.readline()
        finally:
            writer.transport.abort()

    import uvloop

    with Upstream(tls=serving(pki, "own")) as server:
        assert uvloop.run(first_line(server.port)).startswith(b"HTTP/1.1 200")


def test_this_machine_is_not_looked_for_behind_a_proxy_on_another():
    url = SecretStr("http://proxy.example:3128")
    assert [bool(proxy_for(url, host)) for host in ("127.0.0.1", "::1", "af.example")] == [False, False, True]


@pytest.mark.parametrize(
    "url", ["proxy:3128", "https://u:hunter2@proxy", "http://u:hunter2/x@proxy", "http://"]
)
def test_a_proxy_url_that_cannot_work_is_refused(url):
    with pytest.raises(ValueError) as refusal:
        Proxy(SecretStr(url))
    assert "hunter2" not in str(refusal.value)


def test_a_capif_core_is_reached_through_the_proxy(tmp_path, proxy):
    port = free_port()
    with Gateway(tmp_path / "core", capif={"embedded": {"port": port}}, aef_id=None, issuers=None) as core:
        password = core.run("capif", "credentials", "issue", "edge", "--role", "provider").stdout.strip()
        capif = {"url": f"https://localhost:{port}", "ca": core.directory / "capif-core/ca.crt"}
        capif |= {"username": "edge", "password": password, "name": "edge", "events_api": False}
        options = {"aef_id": None, "issuers": None, "apis": {TI: "nef"}}
        with Gateway(tmp_path / "edge", capif=capif | {"proxy": proxy.url}, **options) as edge:
            eventually(lambda: edge.metric("nefgate_token_key_fetches_total", outcome="fetched"))
            assert set(proxy.targets) == {f"localhost:{port}"}
            edge.stop()
            proxy.reply = b"HTTP/1.1 403 No\r\n\r\n"
            edge.start(wait=False)
            words = "token keys of the CAPIF core: cannot connect (the proxy"
            eventually(lambda: words in edge.stderr, timeout=90)  # as long as any other start may take
