"""TLS, HTTP/2, and what one connection may take."""

import json
import socket
import ssl
import time
from contextlib import ExitStack, suppress

import httpx
import pytest

from tests.harness import TI, Gateway, eventually, influence

SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    """Only for the tests of these timeouts. On a busy machine they would end honest requests too."""
    requests = {"header_timeout": 2, "body_timeout": 1, "idle_timeout": 3, "max_connections": 20}
    with Gateway(tmp_path_factory.mktemp("listener"), requests=requests) as gateway:
        yield gateway


def connect(gateway, context=None):
    plain = socket.create_connection(("127.0.0.1", gateway.port), timeout=30)
    return (context or gateway.tls()).wrap_socket(plain, server_hostname="localhost")


def answer(connection):
    head, _, body = b"".join(iter(lambda: connection.recv(65536), b"")).partition(b"\r\n\r\n")
    assert b"application/problem+json" in head
    return int(head.split()[1]), json.loads(body)["cause"]


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_tls_1_2_and_1_3_are_served(gateway, version):
    context = gateway.tls()
    context.minimum_version = context.maximum_version = version
    assert gateway.client(verify=context).get(SUBSCRIPTIONS).status_code == 200


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_tls_1_1_and_cleartext_are_not(gateway):
    context = gateway.tls()
    context.set_ciphers("ALL:@SECLEVEL=0")
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_1
    with pytest.raises(OSError):
        connect(gateway, context)
    with pytest.raises(httpx.TransportError):
        httpx.get(f"http://127.0.0.1:{gateway.port}{SUBSCRIPTIONS}", trust_env=False)


def test_http_2_is_served_with_the_same_checks(gateway):
    client = gateway.client(http2=True)
    created = client.post(SUBSCRIPTIONS, json=influence(afAppId="x" * 200_000))
    assert (created.http_version, created.status_code) == ("HTTP/2", 201)
    assert client.get(f"{SUBSCRIPTIONS}/a%2Fb").status_code == 200
    assert gateway.upstream.last.target.endswith("/a%2Fb")
    assert client.post(SUBSCRIPTIONS, json=influence(afAppId="x" * 1_100_000)).status_code == 413
    assert client.head(SUBSCRIPTIONS).status_code == 405
    assert gateway.client(None, http2=True).get(SUBSCRIPTIONS).status_code == 401


def test_oversized_headers_get_431_whether_or_not_they_ever_end(gateway):
    assert gateway.client().get(SUBSCRIPTIONS, headers={"x-big": "x" * 40_000}).status_code == 431
    with connect(gateway) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nx-big: " + b"x" * 40_000)
        assert answer(connection) == (431, "HEADERS_TOO_LARGE")


def test_what_is_not_http_gets_400(gateway):
    with connect(gateway) as connection:
        connection.sendall(b"POST / HTTP/1.1\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n")
        assert answer(connection) == (400, "MALFORMED_HTTP")


def test_a_credential_in_a_trailer_is_no_credential(gateway):
    with connect(gateway) as connection:
        head = f"GET {SUBSCRIPTIONS} HTTP/1.1\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n"
        connection.sendall(f"{head}0\r\nauthorization: Bearer {gateway.token()}\r\n\r\n".encode())
        assert answer(connection)[0] == 401


def test_slow_headers_get_408_however_steadily_they_trickle(impatient):
    with connect(impatient) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\n")
        with suppress(OSError):  # if this process is held up, the refusal comes before the last line
            for _ in range(3):
                time.sleep(0.4)
                connection.sendall(b"x: y\r\n")
        assert answer(connection) == (408, "HEADER_TIMEOUT")


def test_a_slow_body_gets_408(impatient):
    headers = f"authorization: Bearer {impatient.token()}\r\ncontent-type: application/json\r\n"
    with connect(impatient) as connection:
        connection.sendall(f"POST {SUBSCRIPTIONS} HTTP/1.1\r\n{headers}content-length: 99\r\n\r\n{{".encode())
        assert answer(connection)[0] == 408
    assert impatient.upstream.requests == []


def test_a_refused_caller_cannot_hold_its_connection_by_dripping_a_body(impatient):
    with connect(impatient) as connection, pytest.raises(OSError):
        connection.sendall(b"POST / HTTP/1.1\r\ncontent-length: 999999\r\n\r\n")
        for _ in range(200):
            connection.sendall(b"x")
            time.sleep(0.1)


def test_a_connection_beyond_the_limit_gets_503(tmp_path):
    with Gateway(tmp_path, requests={"max_connections": 3}) as gateway:
        with ExitStack() as held:
            for _ in range(3):
                connection = held.enter_context(connect(gateway))
                connection.sendall(b"GET / HTTP/1.1\r\n\r\n")
                assert b"401" in connection.recv(65536)
            with connect(gateway) as extra:
                assert answer(extra) == (503, "TOO_MANY_CONNECTIONS")

        def served():
            with suppress(httpx.TransportError):
                return gateway.client().get(SUBSCRIPTIONS).status_code == 200

        eventually(served)


def test_forwarded_for_is_believed_only_from_a_trusted_proxy(tmp_path):
    with Gateway(tmp_path, listen={"trusted_proxies": ["127.0.0.2", "10.0.0.0/8"]}) as gateway:

        def source(local_address, chain):
            transport = httpx.HTTPTransport(verify=gateway.tls(), local_address=local_address)
            response = gateway.client(transport=transport).get(
                SUBSCRIPTIONS, headers={"x-forwarded-for": chain}
            )
            lines = lambda: {line["request_id"]: line for line in gateway.request_log()}  # noqa: E731
            return eventually(lambda: lines().get(response.headers["x-request-id"]))["source"]

        assert source("127.0.0.3", "192.0.2.1") == "127.0.0.3"
        assert source("127.0.0.2", "198.51.100.7, 192.0.2.1:4711, 10.1.1.1") == "192.0.2.1"
        assert source("127.0.0.2", "[2001:db8::1]:443") == "2001:db8::1"
        assert source("127.0.0.2", "unknown") == "::"
