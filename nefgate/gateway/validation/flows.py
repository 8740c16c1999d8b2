"""IP flow filters: the IPFilterRule of RFC 6733, as TS 29.214 5.3.8 restricts it."""

import re
from ipaddress import IPv6Network
from typing import Any

from nefgate.gateway.catalogue.roles import ipv4
from nefgate.gateway.validation.deviations import Deviation
from nefgate.gateway.validation.shapes import Format, List, Report

_END = r"(any|assigned|[0-9A-Fa-f:.]{2,45}(?:/[0-9]{1,3})?)(?: +([0-9][0-9,-]{0,200}))?"
_RULE = re.compile(rf" *permit +(?:in|out) +(ip|[0-9]{{1,3}}|tcp|udp|icmp) +from +{_END} +to +{_END} *")
_JOINT = re.compile(r", *(?=permit )")
_PROTOCOLS = {"icmp": "1", "tcp": "6", "udp": "17"}
_FORM = (
    "must have the form of: permit out 17 from 192.0.2.1 443 to 10.45.0.2 (the direction is in or out,"
    " the protocol is ip or a number, and ports are optional)"
)


def _rule(value: str, report: Report) -> str:
    match = _RULE.fullmatch(value) if len(value) < 600 else None
    if not match:
        raise ValueError(_FORM)
    protocol, source, source_ports, target, target_ports = match.groups()
    if not (_is_address(source) and _is_address(target)):
        raise ValueError("holds an invalid address or prefix")
    if not all(_are_ports(ports) for ports in (source_ports, target_ports) if ports):
        raise ValueError("holds an invalid port or range of ports")
    if protocol in _PROTOCOLS and report.tolerates(Deviation.PROTOCOL_NAME):
        return value.replace(protocol, _PROTOCOLS[protocol], 1)
    if protocol != "ip" and not (protocol.isdigit() and int(protocol) <= 255):
        raise ValueError("must give the protocol as ip, or as a number up to 255")
    return value


def _is_address(text: str) -> bool:
    if text in ("any", "assigned"):
        return True
    address, _, bits = text.partition("/")
    try:
        if ":" in address:
            IPv6Network(text, strict=False)
            return True
        ipv4(address)
    except ValueError:
        return False
    return int(bits or 0) <= 32


def _are_ports(text: str) -> bool:
    for span in text.split(","):
        low, dash, high = span.partition("-")
        high = high if dash else low
        if not (low.isdigit() and high.isdigit() and int(low) <= int(high) <= 65535):
            return False
    return True


FLOW_RULE = Format(_rule)


class FlowRules(List):
    def __init__(self, most: int | None = None) -> None:
        super().__init__(FLOW_RULE, most=most)

    def check(self, value: Any, report: Report) -> Any:
        if type(value) is list and all(type(item) is str for item in value):
            rules = [rule for item in value for rule in _JOINT.split(item)]
            if len(rules) > len(value) and report.tolerates(Deviation.JOINED_FLOW_RULES):
                value = rules
        return super().check(value, report)
