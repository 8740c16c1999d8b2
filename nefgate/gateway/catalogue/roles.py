"""What a member can hold: how its value is read into policy's form, and spelt back."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from ipaddress import IPv6Address, IPv6Network
from typing import Any, Literal

from nefgate.gateway.catalogue import ims
from nefgate.policies.matching.names import as_snssai
from nefgate.policies.request import Kind

_OCTET = r"(?:25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
_IPV4 = re.compile(rf"{_OCTET}(?:\.{_OCTET}){{3}}")
_IPV6 = re.compile(r"[0-9A-Fa-f:]{2,39}")
_PREFIX = re.compile(r"[0-9A-Fa-f:]{2,39}/[0-9]{1,3}")
_MAC = re.compile(r"[0-9A-Fa-f]{2}(?:-[0-9A-Fa-f]{2}){5}")
_MSISDN = re.compile(r"[0-9]{5,15}")
_LOCAL_AT_DOMAIN = re.compile(r"[^@ ]{1,253}@[^@ ]{1,253}")
_RELATIVE = re.compile(r"[\w~-][\w.~/=&?+,-]*", re.ASCII)
_SD = re.compile(r"[0-9A-Fa-f]{6}")


def _fits(pattern: re.Pattern[str], value: Any) -> bool:
    return type(value) is str and pattern.fullmatch(value) is not None and value.isprintable()


def gpsi(value: Any) -> str:
    if type(value) is str:
        form, _, rest = value.partition("-")
        if form == "msisdn":
            return msisdn(rest)
        if form == "extid":
            return external_id(rest)
    raise ValueError("must be a GPSI: msisdn- and 5 to 15 digits, or such as extid-device@example.com")


def msisdn(value: Any) -> str:
    if not _fits(_MSISDN, value):
        raise ValueError("an MSISDN must be a string of 5 to 15 digits")
    return f"msisdn-{value}"


def external_id(value: Any) -> str:
    # With a prefix of its own, a backend that strips it would serve another UE than the one checked.
    if not _fits(_LOCAL_AT_DOMAIN, value) or value.startswith(("extid-", "msisdn-")):
        raise ValueError("an external identifier must be a string such as device@example.com")
    return f"extid-{value}"


def group(value: Any) -> str:
    """3GPP has two types for this, with and without the prefix, under the same member names."""
    bare = value.removeprefix("extgroupid-") if type(value) is str else ""
    if not _fits(_LOCAL_AT_DOMAIN, bare) or bare.startswith("extgroupid-"):
        raise ValueError("an external group identifier must be a string such as fleet@example.com")
    return f"extgroupid-{bare}"


def ipv4(value: Any) -> str:
    if not _fits(_IPV4, value):
        raise ValueError("must be an IPv4 address such as 198.51.100.1")
    return str(value)


def ipv6(value: Any) -> str:
    try:
        if _fits(_IPV6, value) and (address := IPv6Address(value)).ipv4_mapped is None:
            return str(address)
    except ValueError:
        pass
    raise ValueError("must be an IPv6 address such as 2001:db8::1, with no zone and no IPv4 address inside")


def ipv6_prefix(value: Any) -> str:
    try:
        if _fits(_PREFIX, value):
            return str(IPv6Network(value, strict=False))
    except ValueError:
        pass
    raise ValueError("must be an IPv6 prefix such as 2001:db8::/64")


def _ipv6_or_prefix(value: Any) -> str:
    return ipv6_prefix(value) if type(value) is str and "/" in value else ipv6(value)


def mac(value: Any) -> str:
    if not _fits(_MAC, value):
        raise ValueError("must be a MAC address such as 02-00-00-00-00-2a")
    return str(value).lower()


def _slice(value: Any) -> str:
    if type(value) is dict and value.keys() <= {"sst", "sd"}:
        sst, sd = value.get("sst"), value.get("sd")
        if type(sst) is int and 0 <= sst <= 255:
            if sd is None:
                return str(sst)
            if _fits(_SD, sd):
                return f"{sst}-{sd.lower()}"
    raise ValueError("must be an object with sst (0 to 255), optionally sd (six hex digits), and no more")


def _flag(value: Any) -> bool:
    if type(value) is not bool:
        raise ValueError("must be true or false")
    return value


def _text(value: Any) -> str:
    if type(value) is not str or not value or not value.isprintable():
        raise ValueError("must be a non-empty string without control characters")
    return value


def _qos_reference(value: Any) -> str:
    """NEF_emulator takes a 5QI here, as a number. Policy judges its digits."""
    return str(value) if type(value) is int else _text(value)


def _contact_url(value: Any) -> str | None:
    """A plain relative URL stays under the URL that it is resolved against."""
    if _RELATIVE.fullmatch(text := _text(value)) and ".." not in text:
        return None
    if "://" not in text:
        raise ValueError("must be an absolute URL, or a relative path without dot segments and escapes")
    return text


def _contact_host(value: Any) -> str:
    if "/" in (text := _text(value)):
        raise ValueError("must be an IP address or a domain name")
    return text


def _as_it_is(value: Any, old: Any) -> Any:
    return value


def _without(prefix: str) -> Callable[[Any, Any], Any]:
    def spell(value: str, old: Any) -> str:
        if not value.startswith(prefix):
            raise ValueError(f"this member holds only identifiers that start with {prefix}")
        return value if str(old).startswith(prefix) else value.removeprefix(prefix)

    return spell


@dataclass(frozen=True, slots=True)
class Role:
    name: str
    kind: Kind | None = None
    """None where the member only steers the search."""
    read: Callable[[Any], Any] = _text
    """Raises `ValueError` with a reason that never repeats the value."""
    spell: Callable[[Any, Any], Any] = _as_it_is
    """From policy's form and the old value to the new value."""
    shape: Literal["", "[]", "{}"] = ""
    """One value, a list of them or a map of them."""


ROLES = {
    role.name: role
    for role in (
        Role("gpsi", Kind.UE, gpsi),
        Role("msisdn", Kind.UE, msisdn, _without("msisdn-")),
        Role("external_id", Kind.UE, external_id, _without("extid-")),
        Role("ims_id", Kind.UE, ims.read, ims.spell),
        Role("group", Kind.GROUP, group, _without("extgroupid-")),
        Role("ipv4", Kind.ADDRESS, ipv4),
        Role("ipv6", Kind.ADDRESS, _ipv6_or_prefix),
        Role("mac", Kind.ADDRESS, mac),
        Role("any_ue", Kind.ANY_UE, _flag),
        Role("roamers", Kind.ANY_UE, lambda value: True),
        Role("ims_event_type", Kind.ANY_UE, lambda value: _text(value) != "SUBSCRIBER_SPECIFIC"),
        Role("af_id", Kind.AF_ID),
        Role("callback", Kind.CALLBACK),
        Role("contact_url", Kind.CONTACT, _contact_url),
        Role("contact_host", Kind.CONTACT, _contact_host),
        Role("link", Kind.LINK, str),
        Role("dnn", Kind.DNN),
        Role("slice", Kind.SLICE, _slice, lambda value, old: as_snssai(value)),
        Role("slice_alias", Kind.SLICE, lambda value: None),  # it may stand for any slice
        Role("qos_reference", Kind.QOS_REFERENCE, _qos_reference),
        Role("qos_parameters", Kind.QOS_REFERENCE, lambda value: None),  # QoS that no reference confines
        Role("monitoring_type", Kind.MONITORING_TYPE),
        Role("af_service_id", Kind.AF_SERVICE_ID),
        Role("ip"),
        Role("internal"),
        Role("map"),
        Role("slice_map"),
        Role("plain"),
    )
}
UE_FORMS = (ROLES["gpsi"], ROLES["msisdn"], ROLES["external_id"])


def parse_role(text: str) -> Role:
    """`gpsi` is one value, `gpsi[]` a list and `gpsi{}` a map."""
    for shape in ("", "[]", "{}"):
        if text.endswith(shape) and (role := ROLES.get(text.removesuffix(shape))):
            return replace(role, shape=shape)
    raise ValueError(f"{text!r} is not a role; use one of {', '.join(ROLES)}, with [] or {{}} for many")
