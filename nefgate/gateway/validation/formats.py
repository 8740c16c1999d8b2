"""Strings that 3GPP's schemas leave free, though only some values can work."""

import re
from collections.abc import Callable
from datetime import datetime

from nefgate.gateway.catalogue import roles
from nefgate.gateway.validation.deviations import Deviation
from nefgate.gateway.validation.shapes import Flag, Format, Number, Report, Text

_URL = re.compile(
    r"(?i:https?)://(?:[^/?#@]*@)?(?:\[[0-9A-Fa-f:.]+\]|[\w.%-]+)(?::(\d{1,5}))?(?:[/?#].*)?", re.A
)
_VISIBLE = re.compile(r"[!-\[\]-~]{1,2048}")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT([01]\d|2[0-3]):\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:[0-5]\d)", re.A | re.I)
_NOT_RFC_5952 = re.compile(r"[A-F]|(?:^|[:/])0[0-9a-f]")


def _as_policy_reads(read: Callable[[str], str]) -> Format:
    def check(value: str, report: Report) -> str:
        read(value)
        return value

    return Format(check)


def _ipv6(read: Callable[[str], str]) -> Format:
    def check(value: str, report: Report) -> str:
        canonical = read(value)
        if not _NOT_RFC_5952.search(value):
            return value
        if report.tolerates(Deviation.ADDRESS_SPELLING):
            return canonical
        raise ValueError("must be in lower case without leading zeros (RFC 5952)")

    return Format(check)


def _mac(value: str, report: Report) -> str:
    if ":" in value and report.tolerates(Deviation.ADDRESS_SPELLING):
        value = value.replace(":", "-")
    roles.mac(value)
    return value


def _msisdn(value: str, report: Report) -> str:
    if value.startswith("+") and report.tolerates(Deviation.MSISDN_WITH_PLUS):
        value = value[1:]
    roles.msisdn(value)
    return value


def _gpsi(value: str, report: Report) -> str:
    if value.startswith("msisdn-+"):
        return "msisdn-" + _msisdn(value.removeprefix("msisdn-"), report)
    return roles.gpsi(value)


def _url(value: str, report: Report) -> str:
    match = _VISIBLE.fullmatch(value) and _URL.fullmatch(value)
    if not match or not 0 < int(match[1] or 1) <= 65535:
        raise ValueError("must be an absolute http or https URL of at most 2048 characters")
    return value


def _time(value: str, report: Report) -> str:
    try:
        if _TIME.fullmatch(value) and 1 < datetime.fromisoformat(value.upper()).year <= 9999:
            return value.upper()
    except ValueError:
        pass
    raise ValueError("must be a date and time with its zone, such as 2031-03-04T05:06:07Z")


TEXT = Text()
NAME = Text(r"[^\x00-\x1f\x7f]+", "a non-empty string without control characters")
FLAG = Flag()
COUNT = Number()
POSITIVE = Number(1)
INTEGER = Number(-(2**63))
PORT = Number(0, 65535)
PERCENT = Number(0, 100)

IPV4 = _as_policy_reads(roles.ipv4)
IPV6 = _ipv6(roles.ipv6)
IPV6_PREFIX = _ipv6(roles.ipv6_prefix)
MAC = Format(_mac)
GPSI = Format(_gpsi)
MSISDN = Format(_msisdn)
EXTERNAL_ID = _as_policy_reads(roles.external_id)
GROUP = _as_policy_reads(roles.group)
URL = Format(_url)
TIME = Format(_time)
FEATURES = Text(r"[0-9A-Fa-f]*", "a string of hex digits")
NOTIFICATION_METHOD = Text("PERIODIC|ONE_TIME|ON_EVENT_DETECTION", "PERIODIC, ONE_TIME or ON_EVENT_DETECTION")
BIT_RATE = Text(r"\d{1,20}(\.\d{1,20})? [KMGT]?bps", "a bit rate such as 2.5 Mbps")
ERROR_RATE = Text(r"\dE-\d", "an error rate such as 1E-6")
BASE64 = Text(r"([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?", "base64")
FQDN = Text(
    r"(?=.{4,253}$)([0-9A-Za-z]([-0-9A-Za-z]{0,61}[0-9A-Za-z])?\.)+[A-Za-z]{2,63}\.?", "a domain name"
)
