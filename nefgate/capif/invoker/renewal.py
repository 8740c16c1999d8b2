"""Replacing an invoker's key and certificate, under the same invoker id.

Each step is in the folder's `renewal.json` before the next begins, so a crash loses no key that the
core may have certified, and never leaves a key beside another key's certificate for a command to use.
"""

from nefgate.capif.certificates import CertificateError, load_certificate, load_key, make_csr, new_key
from nefgate.capif.invoker.errors import InvokerError
from nefgate.capif.invoker.folder import Folder, Renewal
from nefgate.capif.invoker.transport import Transport

_MERGE_PATCH = {"content-type": "application/merge-patch+json"}


def renew(folder: Folder, ccf: Transport, url: str) -> None:
    """Call while the folder is locked. `url` is the invoker's onboarding at the CAPIF core."""
    if not folder.certificate.exists():
        raise InvokerError(
            "renew: the CAPIF core gave this invoker no certificate, so there is none to replace"
        )
    # The same request again, if there was one: the CAPIF core may have certified it.
    renewal = earlier = folder.read_renewal()
    if renewal is None:
        key = new_key()
        renewal = Renewal(key=key, request=make_csr(key, "invoker"))
        folder.save_renewal(renewal)
    # Not a PUT, with which OpenCAPIF forgets the invoker's name and which user it belongs to.
    patch = {"onboardingInformation": {"apiInvokerPublicKey": renewal.request}}
    try:
        answer = ccf.ask("renew", "PATCH", url, json=patch, headers=_MERGE_PATCH)
    except InvokerError as error:
        raise _failed(folder, error, repeat=earlier is not None) from None
    information = answer.get("onboardingInformation")
    certificate = information.get("apiInvokerCertificate") if isinstance(information, dict) else None
    accept(folder, certificate if isinstance(certificate, str) else "", "the CAPIF core's answer")


def accept(folder: Folder, certificate: str, source: str) -> None:
    """Finish the renewal with this certificate. Call while the folder is locked."""
    if (renewal := folder.read_renewal()) is None:
        raise InvokerError("renew: no renewal is waiting for a certificate; leave out --certificate")
    try:
        if load_certificate(certificate).public_key() != load_key(renewal.key).public_key():
            raise CertificateError("the certificate is for another key")
    except CertificateError as error:
        raise InvokerError(f"renew: {source} holds no certificate for the new key: {error}") from None
    folder.save_renewal(renewal.model_copy(update={"certificate": certificate}))
    folder.finish_renewal()


def _failed(folder: Folder, error: InvokerError, *, repeat: bool) -> InvokerError:
    refused = error.status is not None and 400 <= error.status < 500
    if not repeat and (refused or not error.sent):
        folder.renewal.unlink()
        return InvokerError(f"{error}\nNothing has changed.", error.status)
    if repeat and error.status in (401, 403):
        advice = (
            "The CAPIF core may have certified the new key in an earlier attempt, whose answer was lost. "
            "Ask its administrator for this invoker's certificate, and run "
            "`nefgate af renew --certificate FILE`."
        )
    else:
        advice = f"The new key is kept in {folder.renewal}. Run `nefgate af renew` again."
    return InvokerError(f"{error}\n{advice}", error.status)
