import shutil
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from pyreqwest.client import SyncClientBuilder

from nefgate.capif.certificates import (
    Authority,
    CertificateError,
    load_certificate,
    make_csr,
    new_key,
    write_private,
)
from tests.harness import Upstream, need


@pytest.fixture
def authority(tmp_path):
    return Authority.open(tmp_path / "ca")


@pytest.fixture
def identity(authority, tmp_path):
    key = new_key()
    write_private(tmp_path / "client.pem", authority.sign(make_csr(key, "anything"), "INV1", 1) + key)
    return tmp_path / "client.pem"


@pytest.fixture
def server(authority, tmp_path):
    """Demands a client certificate, and checks it as strictly as Python 3.13 does."""
    write_private(tmp_path / "server.pem", "".join(authority.issue_server(["localhost", "127.0.0.1"])))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.path)
    context.load_cert_chain(tmp_path / "server.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with Upstream(tls=context) as upstream:
        yield upstream


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1"])
def test_strict_openssl_accepts_both_ends(authority, identity, server, host):
    context = ssl.create_default_context(cafile=authority.path)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_cert_chain(identity)
    assert httpx.get(f"https://{host}:{server.port}", verify=context, trust_env=False).status_code == 200
    assert server.last.certificate["subject"] == ((("commonName", "INV1"),),)


def test_curl_accepts_them(authority, identity, server):
    curl = need(shutil.which("curl"), "needs curl")
    options = ["-fsS", "--noproxy", "*", "--cacert", authority.path, "--cert", identity]
    assert subprocess.run([curl, *options, server.url], capture_output=True, timeout=60).stdout == b"{}"


def test_rustls_accepts_them(authority, identity, server):
    builder = SyncClientBuilder().no_proxy().add_root_certificate_pem(authority.pem.encode())
    with builder.identity_pem(identity.read_bytes()).build() as client:
        assert client.get(server.url).build().send().status == 200


def test_a_client_certificate_is_good_for_nothing_else(identity):
    extensions = load_certificate(identity.read_text()).extensions
    assert not extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    assert list(extensions.get_extension_for_class(x509.ExtendedKeyUsage).value) == [x509.OID_CLIENT_AUTH]


def test_weak_and_malformed_requests_are_refused(authority):
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    weak = rsa.generate_private_key(65537, 1024).private_bytes(*form).decode()
    with pytest.raises(CertificateError, match="2048 bits"):
        authority.sign(make_csr(weak, "x"), "x", 1)
    with pytest.raises(CertificateError, match="not a PEM certificate request"):
        authority.sign(authority.pem, "x", 1)
    lines = make_csr(new_key(), "x").splitlines()
    lines[-4] = lines[-4].swapcase()
    with pytest.raises(CertificateError, match="signature is wrong"):
        authority.sign("\n".join(lines), "x", 1)


def test_racing_to_make_the_authority_yields_one(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: Authority.open(tmp_path / "ca").pem, range(8)))) == 1
    modes = {path.name: path.stat().st_mode & 0o777 for path in (tmp_path / "ca").iterdir()}
    assert modes == {"ca.key": 0o600, "ca.crt": 0o644}


def test_a_lost_key_does_not_silently_make_a_new_authority(authority):
    authority.path.with_name("ca.key").unlink()
    with pytest.raises(CertificateError, match="restore it"):
        Authority.open(authority.path.parent)
    assert authority.path.read_text() == authority.pem
