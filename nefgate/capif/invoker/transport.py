"""One HTTP exchange of an invoker, with failures put into words."""

import re
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx

from nefgate.capif import tls_faults
from nefgate.capif.invoker.errors import InvokerError
from nefgate.common import tls
from nefgate.files.hosts import is_loopback

Observer = Callable[[httpx.Response], None]

TIMEOUT_SECONDS = 30
_ONBOARD_AGAIN = "It has expired, or the CAPIF core was reinstalled: onboard again, into a new --dir"


class Transport:
    """Trusts the CAs in `ca`, or the system's without it. Redirects are never followed."""

    def __init__(
        self,
        ca: Path | None,
        observe: Observer | None,
        identity: tuple[Path, Path] | None = None,
        *,
        system_too: bool = False,
    ) -> None:
        self._observe = observe
        try:
            self._tls = tls.client_context(Path(ca) if ca else None, system_too=system_too)
        except OSError as error:
            reason = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise InvokerError(f"cannot trust {ca}: {reason}") from None
        if identity:
            try:
                tls.present(self._tls, *identity)
            except OSError as error:
                raise InvokerError(
                    f"cannot load {identity[0]} with {identity[1]}: {error.strerror}"
                ) from None

    def send(self, step: str, method: str, url: str, **options: Any) -> httpx.Response:
        try:
            target = httpx.URL(url)
            local = is_loopback(target.host)
            if not target.host or target.scheme not in (("https", "http") if local else ("https",)):
                raise InvokerError(
                    f"{step}: {url} must start with https:// (plain HTTP is for loopback only)"
                )
            # A proxy named in the environment cannot reach this machine's loopback.
            with httpx.Client(verify=self._tls, timeout=TIMEOUT_SECONDS, trust_env=not local) as client:
                response = client.request(method, target, **options)
        except (httpx.InvalidURL, UnicodeError) as error:
            raise InvokerError(f"{step}: cannot make a request of this: {error}") from None
        except httpx.LocalProtocolError:
            # Its text would quote the header, which may be a credential.
            raise InvokerError(f"{step}: the method or a header has a character that HTTP forbids") from None
        except httpx.HTTPError as error:
            raise InvokerError(
                f"{step}: no answer from {target.netloc.decode()}: {_trouble(error)}",
                sent=not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout),
            ) from None
        if self._observe:
            self._observe(response)
        return response

    def ask(self, step: str, method: str, url: str, **options: Any) -> dict[str, Any]:
        """The JSON object of a 2xx reply; empty if it has no body."""
        response = self.send(step, method, url, **options)
        if not response.is_success:
            status = response.status_code
            if tls_faults.page_refuses_certificate(status, response.content):
                raise InvokerError(
                    f"{step}: the CAPIF core refused the certificate. {_ONBOARD_AGAIN}", status
                )
            raise InvokerError(f"{step}: refused with {status}: {_reason(response)}", status)
        document = _document(response)
        if document is None and response.content.strip():
            raise InvokerError(
                f"{step}: the answer is not a JSON object; is {response.url.host} a CAPIF core?"
            )
        return document or {}


def _trouble(error: httpx.HTTPError) -> str:
    text = str(error) or type(error).__name__
    if found := re.search(r"certificate verify failed: (.*?)\.? \(_ssl", text):
        advice = {
            "name": "Use the host name that the certificate has",
            "dates": "Check this machine's clock, then tell the server's operator",
            "issuer": "The CAs come from --ca at onboarding, and are kept in ca.crt in the invoker's folder",
        }[tls_faults.server_fault(text) or "issuer"]
        return f"its certificate is not trusted ({found[1]}). {advice}"
    if tls_faults.alert_refuses_certificate(text):
        return f"it refused this invoker's certificate. {_ONBOARD_AGAIN}"
    return text


def _document(response: httpx.Response) -> dict[str, Any] | None:
    try:
        document = response.json()
    except ValueError:
        return None
    return document if isinstance(document, dict) else None


def _reason(response: httpx.Response) -> str:
    """OpenCAPIF labels its errors in four ways, one of them HTML, so the media type is ignored."""
    document = _document(response) or {}
    words = [document.get(name) for name in ("error", "error_description", "detail", "cause", "message")]
    text = " / ".join(str(word) for word in words if word) or re.sub(r"<[^<>]*>", " ", response.text[:2000])
    text = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(text.split())[:400] or response.reason_phrase
