"""Values that are plainly a UE or a group, under a member that the catalogue does not know as one.

A later release may rename a member, and a backend may have its own. So `msisdn-491701234567` is
judged wherever it stands.
"""

import re

from nefgate.gateway.catalogue.identifiers import FLAGS, decoded
from nefgate.policies.matching.names import loosely
from nefgate.policies.request import Kind

# Most strings start with a letter or digit that begins none of the prefixes, and need no closer look.
CANNOT_START = frozenset("abcdfghijklnopqrstuvwxyzABCDFGHIJKLNOPQRSTUVWXYZ0123456789/") | {""}

_LONGEST = 1024
_NUMBER = re.compile(r"msisdn-\+?([0-9]{5,15})", FLAGS)
_NAME = re.compile(r"(extid|extgroupid)-([^@\s]{1,253}@[^@\s/:?#]{1,253})", FLAGS)
# An external id and a label that the AF added, as in extid-a@op.example-42. It names nobody.
_LABELLED = re.compile(r"[^@]+@[^@]+\.[a-z]+(?:_|-[a-z-]*[0-9_])[\w-]*", FLAGS)


def plain_ues(text: str) -> list[tuple[Kind, str]]:
    """Whom a backend might take the text for, in policy's form.

    A backend may ignore the prefix's case and spaces around the value, undo percent-encoding, or split
    a list at its commas. Prose that only mentions a UE names none.
    """
    found: dict[tuple[Kind, str], None] = {}
    for form in dict.fromkeys((text, decoded(text))):
        if may_hold_ues(form):
            for piece in form.split(","):
                if len(piece := piece.strip()) <= _LONGEST and (ue := _read(piece)):
                    found[ue] = None
    return list(found)


def may_hold_ues(text: str) -> bool:
    """A quick check of a text as it is, without decoding."""
    lowered = text.lower()
    return "id-" in lowered or "msisdn-" in lowered or not text.isascii()


def _read(text: str) -> tuple[Kind, str] | None:
    if not (text.isascii() and text.isprintable()):
        text = loosely(text)
    if number := _NUMBER.fullmatch(text):
        return Kind.UE, f"msisdn-{number[1]}"
    if (name := _NAME.fullmatch(text)) and not _LABELLED.fullmatch(text):
        prefix = name[1].lower()
        return Kind.UE if prefix == "extid" else Kind.GROUP, f"{prefix}-{name[2]}"
    return None
