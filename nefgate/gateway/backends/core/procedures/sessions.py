"""What the APIs that hold an application session at a PCF have in common (TS 29.514)."""

import ipaddress
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, ClassVar

import orjson

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.base import Procedure
from nefgate.gateway.backends.core.procedures.features import Pcf, offer, require
from nefgate.gateway.backends.core.procedures.members import invalid, one_of, refuse, unchangeable
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.southbound.bsf import Session
from nefgate.gateway.backends.core.southbound.needs import address, subscriber
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.pieces import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, pointer
from nefgate.policies.model import Terms


def _goes_by_address_alone(network: Network) -> bool:
    """Whether nobody would notice that a session is on another DNN or slice than the request says."""
    return not network.dialect.checks_dnn_and_slice and not network.bindings.available


def unverifiable_limit(network: Network, terms: Terms, api: str) -> tuple[str, int] | None:
    """The place and line of a limit on an AF's DNNs or slices that cannot be checked on this core."""
    if not _goes_by_address_alone(network):
        return None
    for key in ("dnns", "slices"):
        if key in terms.keys and not terms.keys[key].shadow:
            return terms.place(key)
        for rule in terms.deny:
            if not rule.shadow and rule.covers_api(api) and getattr(rule.written, key, None):
                return rule.name, rule.line
    return None


class SessionProcedure(Procedure):
    addresses: ClassVar[tuple[str, str, str]] = ("ipv4Addr", "ipv6Addr", "macAddr")
    application: ClassVar[str] = "exterAppId"

    async def session(self, call: Call, record: Record, document: Json, request_data: Json) -> Piece:
        """The application session for `request_data`. It stays with the PDU session it began with."""
        request_data = request_data | pick(document, afAppId=self.application)
        if old := record.placed.get("session"):
            if ("afAppId" in old.body) != ("afAppId" in request_data):
                raise unchangeable([self.application])  # the PCF's update type cannot remove it
            require(self.needed(document), record.facts.get("features"))
            return Piece(Kind.SESSION, old.path, record.facts["session"] | request_data, old.root)
        ue = self._ue(document)
        found = await self._find(call, document, ue)
        # With the SUPI, a PCF cannot pick another subscriber who has the same address.
        known = pick(found.binding, "supi", "dnn", "ipDomain", sliceInfo="snssai")
        record.facts["session"] = (
            ue | known | {"notifUri": self.callback(record, "pcf"), "suppFeat": self._offer()}
        )
        root = found.pcf or await self.network.policy.root(address(ue) | subscriber(known.get("supi")))
        return Piece(Kind.SESSION, "/app-sessions", record.facts["session"] | request_data, root)

    async def _find(self, call: Call, document: Json, ue: Json) -> Session:
        if unverifiable_limit(self.network, self.tools.af(call.af).terms, self.api):
            raise Problem(
                403,
                "POLICY_NOT_CHECKABLE",
                "The policy limits this AF by DNN or slice, and this network cannot say which a session "
                "is on. Ask the operator.",
            )
        if _goes_by_address_alone(self.network):
            refuse(document, ["dnn", "snssai"], "cannot be checked: this network goes by the address alone")
        try:
            return await self.tools.session_of(call, ue)
        except Problem as problem:
            if problem.status == 404 and "ueIpv6" in ue and self.dialect.needs_exact_ipv6:
                detail = (
                    "No PDU session has this UE address. This network knows only the IPv6 address that it "
                    "assigned to the UE, and no other of its prefix."
                )
                raise Problem(404, problem.cause, detail) from None
            raise

    def _offer(self) -> str:
        """All features at once, since an update cannot add one. The open cores know none of the later."""
        dialect = self.dialect
        early = [feature for feature in Pcf if feature < Pcf.WRAPPED_PATCH]
        later = [feature for feature in Pcf if feature > Pcf.WRAPPED_PATCH and dialect.states_features]
        return offer([*early, *later, *([Pcf.WRAPPED_PATCH] if dialect.wraps_patch else [])])

    def _ue(self, document: Json) -> Json:
        member = one_of(document, self.addresses)
        ipv4, ipv6, _ = self.addresses
        if member != ipv4:
            refuse(document, ["ipDomain"], f"goes only with {ipv4}")
        try:
            if member == ipv4:
                ue = {"ueIpv4": str(ipaddress.IPv4Address(document[member]))}
            elif member == ipv6:
                ue = {"ueIpv6": str(ipaddress.IPv6Address(document[member]))}
            else:
                ue = {"ueMac": document[member]}
        except ValueError:
            raise invalid(pointer(member), "must be one IP address") from None
        return ue | pick(document, "dnn", "ipDomain", sliceInfo="snssai")

    def needed(self, document: Json) -> Mapping[str, int]:
        """The PCF's feature behind each member of `document` that depends on one."""
        raise NotImplementedError

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        agreed = an_object(answer.get("ascRespData")).get("suppFeat")
        if agreed is not None and self.dialect.states_features:
            require(self.needed(plan.document), agreed)
            plan.facts["features"] = agreed  # the answer to an update need not repeat them

    def selector(self, query: Mapping[str, list[str]]) -> Callable[[Json], bool]:
        return address_selector(query, *self.addresses)


def address_selector(
    query: Mapping[str, list[str]], ipv4: str, ipv6: str, mac: str
) -> Callable[[Json], bool]:
    """For a list that is narrowed by address. The three names are the members that hold one."""
    networks = [net for text in query.get("ip-addrs", ()) for net in _networks(text)]
    macs = {mac.lower() for text in query.get("mac-addrs", ()) for mac in text.split(",")}
    domains = query.get("ip-domain")

    def selected(document: Json) -> bool:
        if domains and document.get("ipDomain") not in domains:
            return False
        if address := document.get(ipv4) or document.get(ipv6):
            with suppress(ValueError):
                if any(ipaddress.ip_address(address) in network for network in networks):
                    return True
        return document.get(mac, "").lower() in macs or not (networks or macs)

    return selected


def _networks(text: str) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
    try:
        listed: Any = orjson.loads(text)
        found = [
            ipaddress.ip_network(str(value), strict=False)
            for item in objects(listed)
            for value in item.values()
        ]
    except ValueError:
        found = []
    if not found:
        reason = 'must be JSON such as [{"ipv4Addr": "10.0.0.1"}]'
        raise Problem(400, "INVALID_QUERY", f"ip-addrs {reason}.", invalid=[("ip-addrs", reason)])
    return found
