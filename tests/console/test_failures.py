"""What the console says while CAPIF, the store, token keys or a certificate fail, and once they work."""

from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from nefgate.capif.keys import make_key
from tests.aef.support import provider
from tests.console.support import part
from tests.harness import Answer, Gateway, Upstream, eventually
from tests.harness.gateway import issuer_key
from tests.harness.postgres import Postgres
from tests.opencapif import OpenCapifStandIn


def test_a_silent_capif_core_is_a_warning_and_then_an_outage(tmp_path):
    with ExitStack() as running:
        with OpenCapifStandIn(tmp_path / "stand-in") as core:
            gateway = running.enter_context(provider(tmp_path, core.section(poll_interval=0.2, max_stale=10)))
            assert part(gateway, "CAPIF", "ok")["summary"] == "2 APIs, 0 invokers"
        eventually(lambda: "serving what it last said" in part(gateway, "CAPIF", "warning")["summary"])
        stale = part(gateway, "CAPIF", "down")
        assert "callers are refused" in stale["summary"]
        assert {"error", "last success"} <= dict(stale["facts"]).keys()


def test_a_store_that_is_down_shows_until_it_is_back(tmp_path):
    with Postgres() as server, Gateway(tmp_path, state={"url": server.database()}) as gateway:
        assert part(gateway, "State store", "ok")["summary"] == "PostgreSQL"
        server.kill()
        assert part(gateway, "State store", "down")["summary"] == "PostgreSQL is failing; see the log"
        server.start()
        part(gateway, "State store", "ok")


def test_an_issuer_without_keys_is_an_outage_and_one_with_old_keys_a_warning(tmp_path):
    with Upstream(Answer(500)) as issuer:
        issuers = [{"jwks_url": f"{issuer.url}/jwks", "refresh_interval": 0.2, "cooldown": 0.2}]
        with Gateway(tmp_path, issuers=issuers) as gateway:
            assert part(gateway, "Token keys", "down")["summary"].startswith("No keys of")
            issuer.answer = Answer(200, {"keys": [make_key(issuer_key().public_key(), "a").jwk()]})
            assert part(gateway, "Token keys", "ok")["summary"] == "1 issuer"
            issuer.answer = Answer(500)
            failing = part(gateway, "Token keys", "warning")
            assert failing["summary"] == f"No usable answer from {issuer.url}/jwks"
            assert "the answer was 500" in dict(failing["facts"])["issuers"]


def test_a_certificate_near_its_end_is_a_warning_and_past_it_an_outage(tmp_path):
    def serve_one_that_ends_in(days):
        name, now = x509.Name.from_rfc4514_string("CN=localhost"), datetime.now(UTC)
        period = now - timedelta(30), now + timedelta(days)
        builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *period)
        gateway.write(
            "server.crt", builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
        )

    with Gateway(tmp_path) as gateway:
        key = serialization.load_pem_private_key((tmp_path / "server.key").read_bytes(), None)
        part(gateway, "Certificates", "ok")
        serve_one_that_ends_in(3.5)
        assert part(gateway, "Certificates", "warning")["summary"] == "First expiry in 3 days"
        serve_one_that_ends_in(-0.5)
        assert part(gateway, "Certificates", "down")["summary"] == "server has expired"
        serve_one_that_ends_in(90)
        part(gateway, "Certificates", "ok")
