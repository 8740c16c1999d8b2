"""IMS public identities: tel:+491701234567 and sip:alice@ims.example."""

import re
from typing import Any

_TEL = re.compile(r"tel:\+([0-9]{5,15})")
_SIP = re.compile(r"sip:[\w.!~*()&=+$,;?/-]{1,253}@[A-Za-z0-9.-]{1,253}", re.ASCII)
IN_TEXT = re.compile(r"(?:tel|sips?):[^\s<>\"]+", re.IGNORECASE)


def read(value: Any) -> str:
    """The GPSI of a tel URI."""
    if type(value) is str and (number := _TEL.fullmatch(value)):
        return f"msisdn-{number[1]}"
    raise ValueError("must be tel:+ and 5 to 15 digits, or a SIP URI such as sip:alice@ims.example")


def spell(gpsi: str, old: Any) -> str:
    if not gpsi.startswith("msisdn-"):
        raise ValueError("this member holds only phone numbers")
    return f"tel:+{gpsi.removeprefix('msisdn-')}"


def is_sip(value: Any) -> bool:
    """Only the IMS knows whose a SIP URI is, even if it holds digits. To policy it may be any UE."""
    return type(value) is str and _SIP.fullmatch(value) is not None
