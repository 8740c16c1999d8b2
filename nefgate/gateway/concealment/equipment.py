"""Keeping equipment identifiers (PEI, IMEI, IMEISV; TS 23.003 6) from AFs, under any name and in text.

No AF has a name for a device, so nothing is mapped. A member that holds one is left out, and one in
text becomes `MARK`. An AF may know its own devices' IMEIs, so what it wrote itself stays.
"""

import re
from typing import Any

import orjson

from nefgate.gateway.catalogue.identifiers import CELL_MEMBERS, FLAGS, shape
from nefgate.gateway.catalogue.skimming import runs
from nefgate.gateway.catalogue.vocabulary import Vocabulary
from nefgate.gateway.concealment.scanner import CONCEALED, MARK

_GAP = r"(?:%[0-9a-f]{2}|[^a-z0-9]){0,4}"
PEI = re.compile(
    rf"(?:imei(?:[-_ ]?sv)?|(?<![a-z])pei)(?: is| was)?{_GAP}(?:[0-9][ -]?){{13,15}}[0-9]"
    r"|(?<![a-z0-9])(?:mac(?:-[0-9a-f]{2}){6}(?:-untrusted)?|eui(?:-[0-9a-f]{2}){8})(?![0-9a-z])",
    FLAGS,
)
# Without a label, only the first digits (the bodies that allocate them) and the check digit tell an IMEI.
_BARE_IMEI = re.compile(r"(?<![\w.+-])(?:01|35|86|99|44|45|49)[0-9]{13}(?![\w@-]|\.[0-9]| [KMGT]?bps)", FLAGS)
_WORDS = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+")
_PEI_WORD = re.compile(r"(?:pei|imei(?:sv)?)s?")
_LONG_NUMBER = re.compile(r"(?:[0-9a-f][ :-]?){12}", FLAGS)
# Labels that only an AF writes.
_AF_LABELS = frozenset(
    {"afTransId", "afAppId", "appId", "exterAppId", "externalAppId", "afServiceId", "notifId", "notifCorreId"}
)
_GONE: Any = object()


def may_hold_equipment(data: bytes) -> bool:
    """A quick check of a JSON text. False means that `without_equipment` would change nothing."""
    shaped = shape(data)
    return "pei" in shaped or "imei" in shaped or "0" * 15 in shaped or "mac-" in shaped or "eui-" in shaped


def without_equipment(document: Any, members: Vocabulary, sent: Any = None) -> Any:
    """A copy. `sent` is the request's body: a member that comes back as it was sent is the AF's own."""
    if not isinstance(document, dict):
        shown = _value(document, "", members, False)
        return shown if shown is not _GONE else [] if isinstance(document, list) else None
    own = sent if isinstance(sent, dict) else {}
    result: dict[str, Any] = {}
    for key, value in document.items():
        result |= {key: value} if key in own and own[key] == value else _object({key: value}, members, False)
    return result


def _is_suspect(value: Any) -> bool:
    return may_hold_equipment(orjson.dumps(value))


def _object(source: dict[str, Any], members: Vocabulary, about_equipment: bool) -> dict[str, Any]:
    result = {}
    for key, value in source.items():
        if not (about_equipment or _is_suspect((key, value))):
            result[key] = value
            continue
        words = [word.lower() for word in _WORDS.findall(key[:100]) if word.lower() not in ("sv", "svs")]
        is_named_so = [bool(_PEI_WORD.fullmatch(word)) for word in words]
        if _scrub(key) != key or (any(is_named_so[-1:]) and not isinstance(value, bool | dict)):
            CONCEALED.labels("equipment_id", "removed").inc()
        elif (shown := _value(value, key, members, about_equipment or any(is_named_so))) is not _GONE:
            result[key] = shown
    return result


def _value(value: Any, member: str, members: Vocabulary, about_equipment: bool) -> Any:
    """`about_equipment` is set beneath a member such as `peiList`, where any long number is one."""
    if not (about_equipment or _is_suspect(value)):
        return value
    if isinstance(value, dict):
        return _object(value, members, about_equipment)
    if isinstance(value, list):
        kept: list[Any] = []
        for _, run in runs(value):
            if about_equipment or _is_suspect(run):
                items = (_value(item, member, members, about_equipment) for item in run)
                kept += [item for item in items if item is not _GONE]
            else:
                kept += run
        return kept if kept or not value else _GONE  # 3GPP's lists may be absent, but not empty
    if _has_another_meaning(member, members):
        return value
    shown = _scrub(value) if isinstance(value, str) else value
    if about_equipment and _LONG_NUMBER.search(str(value)):
        shown = MARK
    if shown == value:
        return value
    CONCEALED.labels("equipment_id", "removed").inc()
    return _GONE if shown == MARK else shown


def _has_another_meaning(member: str, members: Vocabulary) -> bool:
    """An operator may build external ids from IMEIs, and an id or a link that holds one has been sealed."""
    role = members.role(member)
    is_known = role is not None and role.kind is not None
    return is_known or member in _AF_LABELS or member in members.ids or member in CELL_MEMBERS


def _scrub(text: str) -> str:
    return _BARE_IMEI.sub(lambda imei: MARK if _has_check_digit(imei[0]) else imei[0], PEI.sub(MARK, text))


def _has_check_digit(digits: str) -> bool:
    """Luhn's formula (TS 23.003 annex B)."""
    return sum(sum(divmod(int(digit) * (1 + place % 2), 10)) for place, digit in enumerate(digits)) % 10 == 0
