"""The PDU session behind a UE address, and its PCF (Nbsf_Management)."""

import ipaddress
import logging
import re
from dataclasses import dataclass
from typing import Any

import orjson

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.southbound.addresses import api_root
from nefgate.gateway.backends.core.southbound.errors import NoInstance, no_session, unusable_reply
from nefgate.gateway.backends.core.southbound.needs import address
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.values import Json, an_object, pick

log = logging.getLogger(__name__)
events = Events(__name__)

_OPERATOR_ID = re.compile(r"\.mnc\d+\.mcc\d+\.gprs$")


@dataclass(frozen=True, slots=True)
class Session:
    pcf: str | None
    """The API root of its PCF."""
    binding: Json


async def find_session(network: Network, af: str, ue: Json) -> Session:
    """`ue` has the PCF's names: `ueIpv4`, `ueIpv6` or `ueMac`; perhaps `ipDomain`, `dnn`, `sliceInfo`."""
    options = network.options
    if "ipDomain" in ue and not may_enter(network, af, ue["ipDomain"]):
        raise Problem(
            403,
            "IP_DOMAIN_NOT_ALLOWED",
            "You may not address UEs in this IP domain. Leave it out, or ask the operator.",
            invalid=[("/ipDomain", "not granted to this AF")],
        )
    if not network.bindings.available:
        return Session(options.pcf.url, {})
    query = pick(ue, "dnn", "ipDomain", ipv4Addr="ueIpv4", macAddr48="ueMac")
    if "ueIpv6" in ue:
        query["ipv6Prefix"] = str(ipaddress.IPv6Network(ue["ueIpv6"], strict=False))
    if "sliceInfo" in ue:
        query["snssai"] = orjson.dumps(ue["sliceInfo"]).decode()
    needs = address(ue)
    try:
        reply = await network.bindings.call(
            "GET", "/pcfBindings", query=query, needs=needs, missing=no_session()
        )
    except NoInstance:
        # With `ip_domains`, addresses overlap, and only a BSF can keep an AF out of another domain.
        if not options.pcf.url or options.ip_domains:
            raise
        events.warning("the NRF shows no BSF, so the PCF at `pcf.url` has to find each UE by its address")
        return Session(options.pcf.url, {})
    if reply.status == 204:
        raise no_session()
    if not (binding := an_object(reply.document)):
        raise unusable_reply()
    # A BSF may search by address alone, and the same address elsewhere is another subscriber's.
    if not same_network(ue, binding):
        raise no_session()
    if (domain := binding.get("ipDomain")) and not may_enter(network, af, str(domain)):
        log.info("a session of an IP domain that `ip_domains` does not grant to %r stayed out of reach", af)
        raise no_session()
    root = await network.bindings.root(needs) or network.bindings.link.scp_url or "http"
    scheme = options.pcf.scheme or root.partition(":")[0]
    return Session(
        options.pcf.url or api_root(scheme, binding.get("pcfFqdn"), binding.get("pcfIpEndPoints")), binding
    )


def may_enter(network: Network, af: str, domain: str) -> bool:
    granted = network.options.ip_domains.get(domain, ())
    return af in granted or "*" in granted


def same_network(ue: Json, binding: Json) -> bool:
    pairs = (("dnn", "dnn", _dnn), ("sliceInfo", "snssai", _slice), ("ipDomain", "ipDomain", str))
    return all(
        plain(ue[ours]) == plain(binding[theirs])
        for ours, theirs, plain in pairs
        if ours in ue and theirs in binding
    )


def _dnn(value: Any) -> str:
    return _OPERATOR_ID.sub("", str(value).lower())


def _slice(value: Any) -> str:
    snssai = an_object(value)
    return f"{snssai.get('sst')}-{snssai.get('sd') or 'ffffff'}".lower()  # FFFFFF stands for none
