"""The guard at connect time. Names are resolved by the tests, and only ever to their own servers."""

import asyncio
import ssl
import threading

import pytest

from nefgate.capif.certificates import Authority, make_csr, new_key
from nefgate.files.errors import SettingError
from nefgate.gateway.notifications.sender import Sender, tls_context
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.policies.matching.callbacks import Callbacks
from tests.harness import Answer
from tests.notifications.support import receiver

LOOPBACK = ["127.0.0.1/32"]


def send(policy, *urls, lookups=None, **settings):
    async def resolve(_af, host):
        if lookups is not None:
            lookups.append(host)
        return ["127.0.0.1"]

    async def run():
        sender = Sender(NotificationSettings(**settings), resolve)
        try:
            return [await sender.send(policy, url, b"{}", "id") for url in urls]
        finally:
            await sender.close()

    results = asyncio.run(run())
    return results if len(urls) > 1 else results[0]


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1",
        "10.1.2.3",
        "192.168.0.1",
        "169.254.0.1",
        "100.64.0.1",
        "::1",
        "::ffff:10.0.0.1",
        "fd00::1",
    ],
)
def test_a_listed_name_does_not_vouch_for_a_private_address(address):
    assert not Callbacks(["https://af.example/"]).permits_address("https://af.example/", address)


def test_a_name_that_resolves_inside_is_not_connected_to(af):
    result = send(Callbacks(["http://af.example:*/"]), f"http://af.example:{af.port}/")
    assert (result.outcome, af.requests) == ("given_up", [])
    assert "resolves to no address" in result.reason


def test_the_connection_goes_to_the_address_that_was_checked(af):
    lookups = []
    policy = Callbacks(["http://af.example:*/"], LOOPBACK)
    result = send(policy, f"http://af.example:{af.port}/a%2Fb/./c?d=%20", lookups=lookups)
    assert (result.outcome, lookups) == ("delivered", ["af.example"])
    assert (af.last.headers["host"], af.last.target) == (f"af.example:{af.port}", "/a%2Fb/./c?d=%20")


def test_a_destination_that_the_policy_no_longer_lists_is_given_up(af):
    assert send(Callbacks([f"{af.url}/new/"]), f"{af.url}/old").outcome == "given_up"
    assert not af.requests


@pytest.mark.parametrize(
    "location", ["{url}/", "http://af.example:{port}/", "/hooks/../admin", "ftp:x", "http://["]
)
def test_a_redirect_must_obey_the_policy_too(af, second_af, location):
    af.answer = Answer(307, headers={"Location": location.format(url=second_af.url, port=second_af.port)})
    result = send(Callbacks([f"{af.url}/hooks/", "http://af.example:*/"]), f"{af.url}/hooks/1")
    assert result.outcome == "given_up" and result.reason.startswith("a redirect")
    assert (len(af.requests), second_af.requests) == (1, [])


def test_redirects_are_bounded_and_only_307_and_308_followed(af):
    af.answer = Answer(307, headers={"Location": "again"})
    assert send(Callbacks([af.url]), af.url).reason == "more than 5 redirects"
    af.answer = Answer(302, headers={"Location": "again"})
    assert send(Callbacks([af.url]), af.url).reason == "the AF answered 302"
    assert len(af.requests) == 7


def test_a_move_is_permanent_only_as_far_as_the_first_307(af):
    hops = {"/a": (308, "/b"), "/b": (307, "/c"), "/c": (308, "/d"), "/d": (204, "")}
    af.answer = lambda seen: Answer(hops[seen.path][0], headers={"Location": hops[seen.path][1]})
    assert send(Callbacks([af.url]), f"{af.url}/a").moved_to == f"{af.url}/b"


def test_a_slow_or_endless_answer_is_cut_off(af):
    free = threading.Event()
    af.answer = lambda _: free.wait(60) and Answer(204)
    assert send(Callbacks([af.url]), af.url, timeout=0.1).outcome == "retried"
    free.set()
    af.answer = Answer(200, body=b" " * 1_000_000)
    result = send(Callbacks([af.url]), af.url)
    assert (result.outcome, result.body) == ("delivered", b"")


def test_tls_is_verified_for_the_name_on_every_connection_and_shows_our_certificate(tmp_path):
    authority = Authority.open(tmp_path / "ca")
    (tmp_path / "af.pem").write_text("".join(authority.issue_server(["af.example"])))
    key = new_key("ec")
    (tmp_path / "our.key").write_text(key)
    (tmp_path / "our.crt").write_text(authority.sign(make_csr(key, "nef"), "nef", 1))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.path)
    context.load_cert_chain(tmp_path / "af.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    policy = Callbacks(["https://*.example:*/"], LOOPBACK)
    ours = {"ca": authority.path, "cert": tmp_path / "our.crt", "key": tmp_path / "our.key"}

    with receiver(tls=context) as af:
        right, wrong = f"https://af.example:{af.port}/", f"https://other.example:{af.port}/"
        delivered, other_name = send(policy, right, wrong, **ours)
        assert delivered.outcome == "delivered"
        assert other_name.reason == send(policy, right).reason == "the AF's certificate is not trusted"
        assert send(policy, right, ca=authority.path).outcome == "retried"
        assert [seen.certificate["subject"] for seen in af.requests] == [((("commonName", "nef"),),)]


def test_a_file_that_is_no_certificate_is_named(tmp_path):
    (tmp_path / "ca.pem").write_text("hello")
    with pytest.raises(SettingError) as raised:
        tls_context(NotificationSettings(ca=tmp_path / "ca.pem"))
    assert raised.value.keys == ("notifications", "ca")
