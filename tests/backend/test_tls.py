"""TLS on the internal listener, and the certificates that we show to the core."""

import ssl

import httpx
import pytest

from nefgate.capif.certificates import Authority, make_csr, new_key
from nefgate.files.errors import FileError
from nefgate.gateway.outbound import Client, Transport
from nefgate.gateway.settings import load_settings
from tests.backend.bodies import pfds, routing, watching
from tests.backend.rig import PFD, TI, Rig
from tests.harness import GPSI, Gateway, eventually, free_port


def issue_client(authority, path):
    """One file with the certificate and its key."""
    key = new_key("ec")
    path.write_text(authority.sign(make_csr(key, path.stem), path.stem, 1) + key)
    return path


def test_callbacks_come_over_tls_and_only_with_a_certificate(tmp_path):
    authority, other = Authority.open(tmp_path / "core-ca"), Authority.open(tmp_path / "other-ca")
    served = tmp_path / "internal.pem"
    served.write_text("".join(authority.issue_server(["127.0.0.1"])))
    port = free_port()
    internal = {"port": port, "tls": {"cert": served, "key": served, "client_ca": authority.path}}

    def knock(trusted, certificate=None):
        context = ssl.create_default_context(cafile=trusted.path)
        if certificate:
            context.load_cert_chain(certificate)
        try:
            return httpx.get(f"https://127.0.0.1:{port}/", verify=context, trust_env=False).status_code
        except httpx.TransportError:
            return None

    with Rig(tmp_path, internal=internal) as rig, rig.case():
        smf = issue_client(authority, tmp_path / "smf.pem")
        rig.world.client = Client(Transport.model_construct(ca=authority.path, cert=smf, key=smf))
        inbox = rig.inbox(TI)
        rig.create(TI, watching(inbox, gpsi=GPSI))
        assert rig.only("influence")["upPathChgNotifUri"].startswith(f"https://127.0.0.1:{port}/")
        rig.happen("move")
        assert inbox.wait(1)[0]["subscribedEvent"] == "UP_PATH_CHANGE"
        strangers = (None, issue_client(other, tmp_path / "stranger.pem"))
        assert [knock(authority, certificate) for certificate in (smf, *strangers)] == [404, None, None]

        rig.gateway.write("internal.pem", "".join(other.issue_server(["127.0.0.1"])))
        eventually(lambda: knock(other, smf) == 404)
        assert knock(other) is None
        assert rig.gateway.metric("nefgate_certificate_expiry_timestamp_seconds", certificate="internal") > 0


def test_a_cleartext_url_for_a_tls_listener_is_an_error(tmp_path):
    internal = {"url": "http://127.0.0.1:1", "tls": {"cert": "server.crt", "key": "server.key"}}
    files = Gateway(tmp_path, internal=internal)
    files.close()
    with pytest.raises(FileError, match="should start with https"):
        load_settings(files.config_path)


def test_the_backend_and_the_resolver_take_up_a_new_client_certificate(tmp_path):
    authority, other = Authority.open(tmp_path / "core-ca"), Authority.open(tmp_path / "other-ca")
    (tmp_path / "core.pem").write_text("".join(authority.issue_server(["localhost"])))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.path)
    context.load_cert_chain(tmp_path / "core.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    ours = issue_client(other, tmp_path / "nef.pem")
    tls = {"ca": authority.path, "cert": ours, "key": ours}
    rig = Rig(tmp_path, options=lambda url: {"udr": {"url": url, **tls}, "udm": {}, "bsf": {}}, tls=context)
    rig.gateway.config["identities"] = {"type": "udm", "url": rig.url, **tls}
    with rig:
        assert rig.af.post(PFD, json=pfds("a")).status_code in (502, 503)
        assert rig.af.post(TI, json=routing(gpsi=GPSI)).json()["cause"] == "IDENTITY_LOOKUP_FAILED"
        issue_client(authority, tmp_path / "new.pem").replace(ours)
        eventually(lambda: rig.af.post(TI, json=routing(gpsi=GPSI)).status_code == 201)
