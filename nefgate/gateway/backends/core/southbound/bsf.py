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
from nefgate.gateway.backends.core.southbound.needs import Needs, address, subscriber
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick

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
    scheme = await _pcf_scheme(network, needs)
    return Session(
        options.pcf.url or api_root(scheme, binding.get("pcfFqdn"), binding.get("pcfIpEndPoints")), binding
    )


async def pcf_of_ue(network: Network, supi: str) -> str | None:
    """The API root of the PCF that has a UE's access and mobility policy. None leaves it to the service."""
    if network.options.pcf.url or not network.bindings.available:
        return None
    needs, absent = subscriber(supi), Problem(404, "UE_NOT_FOUND", "The UE is not registered in the network.")
    reply = await network.bindings.call(
        "GET", "/pcf-ue-bindings", query={"supi": supi}, needs=needs, missing=absent
    )
    for binding in objects(reply.document):
        if binding.get("supi") == supi:
            scheme = await _pcf_scheme(network, needs)
            return api_root(scheme, binding.get("pcfForUeFqdn"), binding.get("pcfForUeIpEndPoints"))
    raise absent


async def _pcf_scheme(network: Network, needs: Needs) -> str:
    root = await network.bindings.root(needs) or network.bindings.link.scp_url or "http"
    return network.options.pcf.scheme or root.partition(":")[0]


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
