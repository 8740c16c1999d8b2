"""`nefgate capif certificate`: a server certificate from the embedded core's CA."""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nefgate.cli.audited import note_change
from nefgate.cli.ccf import ccf_settings
from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, fail, is_valid

if TYPE_CHECKING:
    from nefgate.capif.certificates import Authority


def certificate(
    names: Annotated[
        list[str] | None, typer.Argument(help="Host names and addresses. Default: those that it has now.")
    ] = None,
    cert: Annotated[
        Path | None, typer.Option(help="The certificate file. Default: server.crt beside the configuration.")
    ] = None,
    key: Annotated[
        Path | None,
        typer.Option(help="Its key, made if absent; may be the same file. Default: server.key beside it."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Issue or renew a server certificate from the embedded core's CA, such as the one from `init`."""
    from nefgate.capif.certificates import Authority, CertificateError, load_certificate
    from nefgate.files.fields import Host

    if wrong := [name for name in names or () if not is_valid(Host, name)]:
        fail(f"{wrong[0]!r} is not a host name or an IP address", 2)
    directory = ccf_settings(config).directory
    cert = (cert or config.parent / "server.crt").resolve()
    key = (key or cert.with_name("server.key")).resolve()
    if not os.path.exists(directory / "ca.key"):
        fail(f"there is no CA in {directory}, or this user cannot read it")
    try:
        authority = Authority.open(directory)
        present = _names_in(cert, authority) if cert.exists() else []
        if not (names := names or present):
            fail(f"{cert} does not exist yet: give the names by which AFs reach the gateway", 2)
        if "localhost" in names and "127.0.0.1" not in names:
            names = [*names, "127.0.0.1"]  # CAPIF has no form for `localhost`, so AFs discover this address
        # Keeping the key leaves one file to replace, so no reload ever meets a pair that does not match.
        old_key = key.read_text(errors="replace") if key.exists() else None
        if old_key is not None and "PRIVATE KEY" not in old_key:
            fail(f"{key} holds no PEM private key; nothing was changed")
        pem, key_pem = authority.issue_server(names, key=old_key and _key_alone(old_key))
        note_change()
        if key != cert and not old_key:
            _replace(key, key_pem, 0o600)
        _replace(cert, *((pem + key_pem, 0o600) if key == cert else (pem, 0o644)))
    except CertificateError as error:
        fail(f"nothing was changed: {error}")
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}")
    until = load_certificate(pem).not_valid_after_utc
    typer.echo(f"Wrote {cert} for {', '.join(names)}, valid until {until:%Y-%m-%d}.")


def _names_in(cert: Path, authority: "Authority") -> list[str]:
    from cryptography import x509

    from nefgate.capif.certificates import CertificateError, load_certificate

    with suppress(CertificateError, x509.ExtensionNotFound):
        old = load_certificate(cert.read_text(errors="replace"))
        if old.issuer == load_certificate(authority.pem).subject:
            names = old.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            return [str(name.value) for name in names]
    raise CertificateError(
        f"{cert} is not a server certificate of this CA; to replace it, move it away first"
    )


def _key_alone(text: str) -> str:
    """Without the old certificate, where one file holds both."""
    return re.sub(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----\s*", "", text, flags=re.DOTALL)


def _replace(path: Path, text: str, mode: int) -> None:
    """An existing file keeps its owner and mode, so that whoever read it still can."""
    from nefgate.capif.certificates import write_private

    old = path.stat() if path.exists() else None
    write_private(path, text)
    if old:
        with suppress(PermissionError):  # only root may give a file away
            os.chown(path, old.st_uid, old.st_gid)
    path.chmod(stat.S_IMODE(old.st_mode) if old else mode)
