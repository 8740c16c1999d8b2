"""`nefgate af renew` and `offboard`, at the embedded core and the OpenCAPIF stand-in."""

import os
import pty
import sys
from contextlib import closing

import pytest
from typer import Abort
from typer.testing import CliRunner

from nefgate.capif.certificates import load_certificate, load_key
from nefgate.capif.invoker.client import Invoker
from nefgate.capif.invoker.folder import Folder
from nefgate.cli import af
from tests.ccf.conformance import check_exchange
from tests.ccf.support import Provider, Site
from tests.harness import Answer, free_port
from tests.opencapif import OpenCapifStandIn


class Crash(BaseException):
    pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with closing(Site(tmp_path_factory.mktemp("core"))) as site, site.serving():
        site.api = Provider(site).publish()["apiName"]
        yield site


@pytest.fixture
def invoker(site, tmp_path):
    username, password = site.credential()
    login = {"username": username, "password": password, "ca": site.ca}
    invoker = Invoker.onboard(tmp_path / "af", site.url, observe=check_exchange, **login)
    invoker.token([site.api])
    return invoker


def command(invoker, *arguments):
    return CliRunner().invoke(af.app, [*map(str, arguments), "--dir", str(invoker.folder.path)])


def public_key(folder):
    key = load_key(folder.key.read_text()).public_key()
    assert load_certificate(folder.certificate.read_text()).public_key() == key
    return key


def test_a_renewal_keeps_the_id_and_the_context_and_drops_the_key_and_tokens(site, invoker):
    folder = invoker.folder
    key, before = public_key(folder), folder.read()
    result = command(invoker, "renew")
    assert (result.exit_code, invoker.id in result.stderr) == (0, True)
    assert public_key(folder) != key
    assert folder.read() == before.model_copy(update={"tokens": {}})
    assert {path.name for path in folder.path.iterdir()} == {
        "invoker.json",
        "invoker.key",
        "invoker.crt",
        "ca.crt",
    }
    assert {path.stat().st_mode & 0o777 for path in folder.path.iterdir()} == {0o600}
    assert command(invoker, "token", site.api).exit_code == 0


@pytest.mark.parametrize("writes", range(6))
def test_a_crash_before_any_write_leaves_a_folder_that_works(site, invoker, monkeypatch, writes):
    key, write, left = public_key(invoker.folder), Folder.write, iter(range(writes))

    def write_or_crash(*arguments):
        if next(left, None) is None:
            raise Crash
        write(*arguments)

    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(Folder, "write", write_or_crash)
        invoker.renew()
    again = Invoker(invoker.folder.path)
    assert (public_key(again.folder) != key) is (writes >= 2)  # the second write holds the certificate
    assert again.discover()
    again.renew()
    assert public_key(again.folder) != key
    assert again.token([site.api])


def test_a_core_that_cannot_be_reached_changes_nothing(invoker):
    key = public_key(invoker.folder)
    result = command(invoker, "renew", "--core", f"https://localhost:{free_port()}")
    assert (result.exit_code, "Nothing has changed" in result.stderr) == (1, True)
    assert (public_key(invoker.folder), invoker.folder.renewal.exists()) == (key, False)


def test_an_answer_that_opencapif_cannot_repeat_is_finished_with_the_administrators_copy(tmp_path):
    with OpenCapifStandIn(tmp_path / "core") as core:
        invoker = Invoker.onboard(tmp_path / "af", core.url, token=core.onboarding_token(), ca=core.ca)
        assert command(invoker, "renew").exit_code == 0
        copy = tmp_path / "from-the-administrator.crt"

        def lose_the_answer(seen, carry_out):
            copy.write_text(carry_out().json["onboardingInformation"]["apiInvokerCertificate"])
            return Answer(raw=b"")

        core.intercept = lose_the_answer
        assert "renew` again" in command(invoker, "renew").stderr
        core.intercept = None
        assert "--certificate FILE" in command(invoker, "renew").stderr
        assert (
            "for another key" in command(invoker, "renew", "--certificate", invoker.folder.certificate).stderr
        )
        assert command(invoker, "renew", "--certificate", copy).exit_code == 0
        assert "no renewal is waiting" in command(invoker, "renew", "--certificate", copy).stderr
        assert command(invoker, "offboard").exit_code == 0


@pytest.mark.parametrize(
    ("typed", "yes", "ends"), [("n\n", False, False), ("y\n", False, True), ("", True, True)]
)
def test_offboarding_says_what_it_ends_and_asks_on_a_terminal(
    site, invoker, monkeypatch, capsys, typed, yes, ends
):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, typed.encode())
    with open(keyboard, "wb"), open(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        try:
            af.offboard(yes=yes, directory=invoker.folder.path)
        except Abort:
            assert not ends
    said = capsys.readouterr().err
    assert all(words in said for words in (invoker.id, site.api, "every subscription", "af renew"))
    assert ("Offboard?" in said, invoker.folder.key.exists()) == (not yes, not ends)
