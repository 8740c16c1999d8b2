"""Telling apart the ways in which TLS with a CAPIF core fails, since each has its own remedy."""

import re
from typing import Literal

_OUR_CERTIFICATE_ALERT = re.compile(r"ALERT_(UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_(EXPIRED|UNKNOWN))")


def server_fault(error_text: str) -> Literal["name", "dates", "issuer"] | None:
    """What is wrong with the server's certificate, from OpenSSL's words. None for any other failure."""
    if "CERTIFICATE_VERIFY_FAILED" not in error_text:
        return None
    if "mismatch" in error_text:
        return "name"
    return "dates" if "has expired" in error_text or "not yet valid" in error_text else "issuer"


def alert_refuses_certificate(error_text: str) -> bool:
    return _OUR_CERTIFICATE_ALERT.search(error_text) is not None


def page_refuses_certificate(status: int, body: bytes) -> bool:
    """OpenCAPIF's nginx finishes the handshake, and then answers with this page."""
    return status == 400 and b"The SSL certificate error" in body
