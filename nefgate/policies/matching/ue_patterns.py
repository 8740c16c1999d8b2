"""How an entry of `ues` is written."""

import re

from nefgate.policies.matching.addresses import network

_NUMBER = re.compile(r"[0-9]{5,15}|[0-9]{0,15}\*")
PUNCTUATION = re.compile(r"[\s+().-]")
MAC = re.compile(r"([0-9a-f]{2}-){5}[0-9a-f]{2}")
_MAC_PREFIX = re.compile(r"([0-9a-f]{2}-){1,5}\*")
EXTERNAL = re.compile(r"[^@\s]+@[^@\s]+")
EXTERNAL_KINDS = ("extid-", "extgroupid-")
_FORMS = 'msisdn-4917*, extid-*@example.com, extgroupid-fleet@example.com, 10.70.0.0/16, 02-00-00-* or "*"'


def ue_pattern(text: str) -> str:
    """The normal form of an entry of `ues`."""
    text = text.strip()
    kind, _, rest = text.partition("-")
    kind = kind.lower()
    if text == "*":
        return text
    if kind == "msisdn":
        if not _NUMBER.fullmatch(digits := PUNCTUATION.sub("", rest)):
            raise ValueError(f"{text!r} needs 5 to 15 digits, or leading digits and one * at the end")
        if digits.startswith("0"):
            raise ValueError(f"{text!r} starts with 0: an MSISDN starts with its country code")
        return f"msisdn-{digits}"
    if f"{kind}-" in EXTERNAL_KINDS:
        if "@" not in rest and rest.endswith("*"):
            rest += "@*"
        if not EXTERNAL.fullmatch(rest) or not (rest.isascii() and rest.isprintable()):
            raise ValueError(f"{text!r} needs the form {kind}-name@domain in ASCII; * stands for any text")
        local, _, domain = rest.partition("@")
        return f"{kind}-{local}@{domain.lower().rstrip('.')}"
    if kind in ("imsi", "nai", "suci"):
        raise ValueError("policy names subscribers as AFs do: use msisdn-... or extid-..., not a SUPI")
    if MAC.fullmatch(mac := text.lower().replace(":", "-")) or _MAC_PREFIX.fullmatch(mac):
        return mac
    if ":" in text or re.fullmatch(r"[0-9]+\.[0-9./]+", text):
        return network(text)
    raise ValueError(f"{text!r} names no UE: write it like {_FORMS}")
