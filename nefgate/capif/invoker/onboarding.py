"""From an operator's credential to a certificate."""

from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from nefgate.capif.certificates import make_csr, new_key
from nefgate.capif.invoker.errors import InvokerError
from nefgate.capif.invoker.folder import Folder, Record
from nefgate.capif.invoker.transport import Observer, Transport

INVOKERS = "/api-invoker-management/v1/onboardedInvokers"
NO_NOTIFICATIONS = "https://localhost/nefgate-af"
"""CAPIF demands a destination even of an invoker that listens nowhere."""


def onboard(
    directory: Path,
    core_url: str,
    *,
    username: str | None = None,
    password: str | None = None,
    token: str | None = None,
    ca: Path | None = None,
    register_url: str | None = None,
    name: str = "nefgate af",
    notification_url: str = NO_NOTIFICATIONS,
    observe: Observer | None = None,
) -> None:
    """Give a user name and password for `/getauth` (at `register_url`, if apart), or an onboarding token."""
    if username is not None and token:
        raise InvokerError("give a user name (or --demo) or an onboarding token, not both")
    folder, core_url = Folder(directory), core_url.rstrip("/")
    _require_vacant(folder)
    transport = Transport(ca, observe)
    trusted = [_certificates(ca)] if ca else []
    if username is not None:
        step, url = f"log in as {username}", f"{(register_url or core_url).rstrip('/')}/getauth"
        try:
            answer = transport.ask(step, "GET", url, auth=(username, password or ""))
        except InvokerError as error:
            if error.status != 404:
                raise
            advice = "Give OpenCAPIF's register service with --register, such as https://register:8084"
            raise InvokerError(f"{step}: there is no {url} (404). {advice}", 404) from None
        token = text_member(answer, "access_token", step)
        # It came over a verified connection, so it is as trustworthy as `ca`.
        if isinstance(root := answer.get("ca_root"), str) and root.strip() not in "".join(trusted):
            trusted.append(root)
    key = new_key()
    try:
        # Written first: a folder that cannot be written must not cost an onboarding.
        folder.write(folder.key, key)
        if trusted:
            folder.write(folder.ca, "\n".join(trusted))
        body = {
            "notificationDestination": notification_url,
            "supportedFeatures": "0",
            "apiInvokerInformation": name,
            "onboardingInformation": {"apiInvokerPublicKey": make_csr(key, "invoker")},
        }
        headers = {"authorization": f"Bearer {token}"} if token else {}
        transport = Transport(folder.ca if trusted else None, observe, system_too=not ca)
        answer = transport.ask("onboard", "POST", core_url + INVOKERS, json=body, headers=headers)
        invoker_id = text_member(answer, "apiInvokerId", "onboard")
    except InvokerError:
        if folder.key.exists():
            folder.clear()
        raise
    information = answer.get("onboardingInformation") or {}
    if certificate := information.get("apiInvokerCertificate"):
        folder.write(folder.certificate, certificate)
    record = Record(
        invoker_id=invoker_id,
        core_url=core_url,
        notification_url=notification_url,
        secret=information.get("onboardingSecret"),
        private_ca=ca is not None,
    )
    folder.write(folder.record, record.model_dump_json(indent=2))


def text_member(answer: dict[str, Any], name: str, step: str) -> str:
    if not isinstance(value := answer.get(name), str) or not value or not value.isprintable():
        raise InvokerError(f"{step}: the CAPIF core's answer has no usable {name}")
    return value


def _require_vacant(folder: Folder) -> None:
    if folder.record.exists():
        raise InvokerError(
            f"{folder.path} already holds the invoker {folder.read().invoker_id}: "
            "use it, run `nefgate af offboard`, or choose another --dir"
        )
    for path in (folder.key, folder.certificate, folder.ca):
        if path.exists():
            raise InvokerError(f"onboarding would overwrite {path}: remove it, or choose another --dir")


def _certificates(path: Path) -> str:
    """The certificates of a file, without any key or comment beside them."""
    found = x509.load_pem_x509_certificates(path.read_bytes())
    return "".join(certificate.public_bytes(Encoding.PEM).decode() for certificate in found)
