"""What an operator can do about a failed call to a CAPIF core."""

from nefgate.capif import tls_faults

START_AFRESH = "run `nefgate capif withdraw --forget`, then `nefgate capif register`"
EXPIRED = f"that certificate has expired and cannot be renewed: {START_AFRESH}"
REINSTALLED = f"if the CAPIF core was reinstalled, {START_AFRESH}"
LOST_REGISTRATION = f"if the CAPIF core has lost the registration, {START_AFRESH}"
ORPHANED = (
    "OpenCAPIF no longer counts this APF as the owner. Have its administrator delete what is affected, or "
    "run `nefgate capif withdraw` and `nefgate capif register`, which gives every API a new id"
)
SERVICE_DOWN = "ask the CAPIF core's administrator to start the service behind its proxy"


def for_no_answer(error_text: str, url_key: str, *, registered: bool) -> str | None:
    """`url_key` is the configuration key that holds the address."""
    match tls_faults.server_fault(error_text):
        case "name":
            return f"use the host name that the server's certificate has in {url_key}"
        case "dates":
            return (
                "check this machine's clock, then ask the CAPIF core's administrator to renew its certificate"
            )
        case "issuer":
            return "set capif.ca to the CAPIF core's CA" + (f", and {REINSTALLED}" if registered else "")
    if error_text.startswith("cannot connect"):
        return f"check {url_key}, and that the CAPIF core is running"
    return None
