"""The functions behind a `core` backend. They get GETs about things that do not exist."""

import asyncio
from collections.abc import Collection
from typing import NamedTuple

from nefgate.common.messages import Reply
from nefgate.gateway.aef.health import Finding
from nefgate.gateway.backends.core.dialects import CHARGEABLE, INFLUENCE, MONITORING, PFD, QOS, UE_ID
from nefgate.gateway.backends.core.served import MAPPED
from nefgate.gateway.backends.core.southbound.errors import NoInstance, SouthboundError
from nefgate.gateway.backends.core.southbound.link import NfClient
from nefgate.gateway.backends.core.southbound.needs import ANY
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.nrf import NrfClient
from nefgate.gateway.backends.core.southbound.service import NfService
from nefgate.gateway.backends.core.values import an_object
from nefgate.gateway.doctor.connections import unanswered
from nefgate.gateway.doctor.dialect import judge_dialect
from nefgate.gateway.state.store import Store

MAX_INSTANCES_TRIED = 16
NOBODY = "msisdn-00000"


class Probe(NamedTuple):
    path: str = "/nefgate-doctor"
    needed_for: tuple[str, ...] = ()
    """The APIs that cannot do without the service."""
    is_operation: bool = False
    """Whether the service defines this GET, so that a bare 404 page shows that the service is not there."""


_SESSION_APIS = (QOS, CHARGEABLE, INFLUENCE)
_PROBES = {
    "nudm-sdm": Probe(f"/{NOBODY}/id-translation-result", (INFLUENCE, UE_ID), True),
    "nudm-ee": Probe(f"/{NOBODY}/ee-subscriptions", (MONITORING,)),
    "nudr-dr": Probe("/application-data/pfds/nefgate-doctor", (INFLUENCE, PFD), True),
    "nbsf-management": Probe("/pcfBindings?ipv4Addr=192.0.2.1", (*_SESSION_APIS, UE_ID), True),
    "npcf-policyauthorization": Probe("/app-sessions/nefgate-doctor", _SESSION_APIS, True),
}


class CoreExamination:
    def __init__(self, name: str, network: Network, apis: Collection[str]) -> None:
        """`apis` are those that the backend serves."""
        self._label = f"Backend {name}"
        self._section = f"backends.{name}"
        self._network = network
        self._apis = apis
        self._replies: list[Reply] = []
        self._blocked_by = ""
        """Why the NRF cannot help with the other functions, if it cannot."""

    async def run(self, store: Store | None) -> list[Finding]:
        network, findings = self._network, []
        if network.nrf:
            findings.append(await self._examine_nrf(network.nrf, await network.nrf.recall(store)))
        for found in await asyncio.gather(*map(self._examine_service, network.services.values())):
            findings += found
        dialect = network.options.dialect
        # First, because a wrong dialect causes other failures.
        return [judge_dialect(f"{self._label}, dialect", self._section, dialect, self._replies), *findings]

    async def _examine_nrf(self, nrf: NrfClient, has_id: bool) -> Finding:
        subject, settings, keys = f"{self._label}, NRF", nrf.settings, f"{self._section}.nrf"
        self._blocked_by = "the NRF does not work"
        try:
            reply = await nrf.ask("BSF", "nbsf-management", ANY)
        except SouthboundError as error:
            return self._unanswered(subject, settings.url, nrf.link, error)
        self._replies.append(reply)
        if settings.tokens and not await _gives_token(nrf):
            if not has_id and settings.registration:
                self._blocked_by = "tokens come only after the first start has registered"
                return Finding(subject, True, f"{settings.url} answers; {self._blocked_by}")
            remedy = (
                f"start the gateway, so that it is registered; if OAuth is off there, unset `{keys}.tokens`"
            )
            return Finding(subject, False, f"{settings.url} gives us no token", remedy)
        if reply.status != 200 or "nfInstances" not in an_object(reply.document):
            remedy = f"check `{keys}.url`. If that is an SCP's address, put it under `{self._section}.scp`"
            if reply.status in (401, 403):
                remedy = self._admission_remedy("NRF")
            return Finding(
                subject, False, f"{settings.url} answered {reply.status} and no search result", remedy
            )
        self._blocked_by = ""
        return Finding(subject, True, f"{settings.url} answers searches{_route(nrf.link)}")

    async def _examine_service(self, service: NfService) -> list[Finding]:
        subject = f"{self._label}, {service.row.nf_type} {service.name}"
        probe = _PROBES.get(service.name, Probe())
        needed_for = [api for api in probe.needed_for if api in self._apis]
        if not service.available or (probe.needed_for and not needed_for) or self._is_unused(service):
            return []
        nrf = self._network.nrf
        if nrf and self._blocked_by and (service.discovery or nrf.settings.tokens):
            return [Finding(subject, True, f"untested: {self._blocked_by}")]
        try:
            if nrf and service.discovery:
                self._replies.append(await nrf.ask(service.row.nf_type, service.name, ANY))
            candidates = await service.candidates()
        except NoInstance:
            return [self._unlisted(subject, service, needed_for)]
        except SouthboundError:
            return [Finding(subject, False, "the NRF's search for it failed", "look in the NRF's log")]
        roots = sorted((one.root for one in candidates[:MAX_INSTANCES_TRIED]), key=str)
        return list(await asyncio.gather(*(self._try(subject, service, root, probe) for root in roots)))

    def _is_unused(self, service: NfService) -> bool:
        """Whether only something that is off would call it."""
        if service.row.nf_type == "GMLC":
            return self._network.options.gmlc.client_type is None
        users = [kind.api for kind in MAPPED if service.name in kind.services]
        return service.name not in _PROBES and bool(users) and not any(api in self._apis for api in users)

    def _unlisted(self, subject: str, service: NfService, needed_for: list[str]) -> Finding:
        network = self._network
        if not needed_for:
            return Finding(subject, True, "the NRF lists none")
        if service is network.policy:
            return Finding(subject, True, "the NRF lists none, so only a PCF that the BSF names is used")
        keys = f"{self._section}.{service.row.function}"
        remedy = f"start it and let the NRF show it to a {service.link.requester_type}, or set `{keys}.url`"
        return Finding(
            subject, False, f"the NRF lists none; it is needed for {', '.join(needed_for)}", remedy
        )

    async def _try(self, subject: str, service: NfService, root: str | None, probe: Probe) -> Finding:
        where = (root or "the instance that the SCP chose") + (_route(service.link) if root else "")
        try:
            reply = await service.probe(probe.path, root)
        except SouthboundError as error:
            return self._unanswered(subject, root or "", service.link, error)
        self._replies.append(reply)
        nf_type = service.row.nf_type
        if reply.status in (401, 403):
            remedy = self._admission_remedy(nf_type)
        elif reply.status == 505:
            remedy = f"change `{self._section}.{service.link.section}.protocol`"
        elif reply.status == 429 or (reply.status >= 500 and reply.status != 501):
            remedy = f"look in the log of the {nf_type}" + (
                ", and in the SCP's" if service.link.scp_url else ""
            )
        elif probe.is_operation and reply.status != 204 and not isinstance(reply.document, dict):
            remedy = (
                f"check that this is the API root of a {nf_type} with {service.name} {service.row.version}"
            )
        else:
            return Finding(subject, True, f"{where} answers")
        return Finding(subject, False, f"{where} answered {reply.status}", remedy)

    def _admission_remedy(self, nf_type: str) -> str:
        if self._network.nrf and self._network.nrf.settings.tokens:
            return f"allow the NF type NEF in the profile of the {nf_type}, and give it the NRF's key"
        return (
            f"set `{self._section}.nrf.tokens: true` if the core uses OAuth, or let the {nf_type} admit a NEF"
        )

    def _unanswered(self, subject: str, url: str, link: NfClient, error: SouthboundError) -> Finding:
        section = f"{self._section}.{link.section}"
        if error.core_status:
            remedy = f"give the URL that it redirects to, or list that under `{section}.redirects`"
            return Finding(subject, False, f"{url} redirects to where we may not follow", remedy)
        if not error.reason:
            return Finding(
                subject, False, f"{url} is busy, or the NRF gave no token for it", "look in their logs"
            )
        return unanswered(subject, f"the SCP {link.scp_url}" if link.scp_url else url, error.reason, section)


async def _gives_token(nrf: NrfClient) -> bool:
    """For any service at all: an NRF whose own services are open may give none for those."""
    for nf_type, service in (("NRF", "nnrf-disc"), ("UDR", "nudr-dr"), ("PCF", "npcf-policyauthorization")):
        try:
            return bool(await nrf.authorization(nf_type, service))
        except SouthboundError:
            continue
    return False


def _route(link: NfClient) -> str:
    return " through the SCP" if link.scp_url else ""
