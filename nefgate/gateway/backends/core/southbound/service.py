"""One service of the core: which instance a call goes to, with which token, and when to try another."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from urllib.parse import urlencode

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.southbound import scp
from nefgate.gateway.backends.core.southbound.discovery import Candidate, Discovery
from nefgate.gateway.backends.core.southbound.errors import NoInstance, SouthboundError, refusal, unavailable
from nefgate.gateway.backends.core.southbound.link import JSON, NfClient
from nefgate.gateway.backends.core.southbound.needs import ANY, Needs
from nefgate.gateway.backends.core.southbound.nrf import NrfClient
from nefgate.gateway.backends.core.southbound.redirects import NfRequest, send_following
from nefgate.gateway.backends.core.southbound.services import ServiceRow

MAX_FAILURES = 3
"""Instances that may fail in one call."""
MAX_ASKED = 16
_IN_TROUBLE = (429, 500, 502, 503, 504)


@dataclass(slots=True)
class NfReply(Reply):
    root: str | None = None
    """The instance that answered. Keep it with what the call created, and pass it to later calls."""


class NfService:
    def __init__(
        self, row: ServiceRow, link: NfClient, url: str | None, nrf: NrfClient | None, delegated: bool
    ) -> None:
        self.row = row
        self.name = row.name
        self.link = link
        self.url = url
        self.delegated = delegated and not url
        self.available = bool(url or nrf or delegated)
        self.discovery = None
        if nrf and not url and not delegated:
            search = partial(nrf.search, row.nf_type, row.name)
            self.discovery = Discovery(f"{row.nf_type} with {row.name}", search)
        self._nrf = nrf
        self._api = f"/{row.name}/{row.version}"

    async def candidates(self, needs: Needs = ANY) -> list[Candidate]:
        """Best first, and never empty. An instance that has asked us to wait comes last."""
        if self.discovery:
            found = await self.discovery.candidates(self._searchable(needs))
            return sorted(found, key=lambda one: (not one.sure, self.link.seconds_to_wait(one.root) > 0))
        if not self.available:
            raise SouthboundError(unavailable(), maybe_applied=False)
        return [Candidate(self.url)]

    def _searchable(self, needs: Needs) -> Needs:
        if self.link.dialect.lists_data_sets:
            return needs
        return {name: value for name, value in needs.items() if name != "data-set"}

    async def root(self, needs: Needs = ANY) -> str | None:
        """The instance that a call would try first. None if the SCP chooses."""
        return (await self.candidates(needs))[0].root

    async def call(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        query: Mapping[str, str] | None = None,
        media_type: str = JSON,
        needs: Needs = ANY,
        root: str | None = None,
        missing: Problem | None = None,
        also: Collection[int] = (),
    ) -> NfReply:
        """Returns a 2xx answer or one listed in `also`. Anything else raises `SouthboundError`.

        With `root`, the call goes to that instance. Without it, to one that serves `needs`.
        """
        rest = path + (f"?{urlencode(query)}" if query else "")
        request = NfRequest(method, root, self._api, rest, body, media_type)
        try:
            reply = await (self._ask_holder(request, needs) if root else self._ask_any(request, needs))
        except NoInstance as error:
            if missing and error.others_exist:  # the subscriber or address is in nobody's range
                raise SouthboundError(missing, maybe_applied=False, core_status=404) from None
            raise
        if 200 <= reply.status < 300 or reply.status in also:
            return reply
        self.link.log_refusal(method, reply)
        raise refusal(reply, missing)

    async def probe(self, path: str, root: str | None) -> NfReply:
        """One GET to one instance, whatever its answer."""
        return _reply_of(await self._attempt(NfRequest("GET", root, self._api, path), ANY))

    async def _ask_any(self, request: NfRequest, needs: Needs) -> NfReply:
        return await self._ask_in_turn(request, needs, await self.candidates(needs))

    async def _ask_holder(self, request: NfRequest, needs: Needs) -> NfReply:
        outcome = await self._attempt(request, needs)
        if self.discovery and request.root and _may_repeat(request, outcome):
            # A UDR's data outlives the instance, and we name it. Other functions give out ids of their own.
            successors = self.row.nf_type == "UDR"
            if others := await self.discovery.substitutes(
                request.root, self._searchable(needs), successors=successors
            ):
                return await self._ask_in_turn(request, needs, others)
        return _reply_of(outcome)

    async def _ask_in_turn(self, request: NfRequest, needs: Needs, candidates: list[Candidate]) -> NfReply:
        if request.method != "GET" and candidates[0].sure:
            candidates = [one for one in candidates if one.sure]
        if request.method == "PUT" and candidates[0].guessed:
            # The wrong UDR would store the data without complaint, and no PCF would read it.
            raise SouthboundError(unavailable(), maybe_applied=False)
        failures = []
        for candidate in candidates[:MAX_ASKED]:
            outcome = await self._attempt(replace(request, root=candidate.root), needs)
            if _may_repeat(request, outcome):
                failures.append(outcome)
                if len(failures) == MAX_FAILURES:
                    break
            elif candidate.sure or not _not_found(request, outcome):
                return _reply_of(outcome)
        # An instance that failed may be the one that has the subscriber, so "not found" would be a guess.
        return _reply_of(failures[0] if failures else outcome)

    async def _attempt(self, request: NfRequest, needs: Needs) -> NfReply | SouthboundError:
        headers: dict[str, str] = {}
        if request.root is None:
            headers |= scp.discovery_headers(self.row, self.link.requester_type, needs)
            if self._nrf:
                headers["3gpp-sbi-discovery-requester-nf-instance-id"] = self._nrf.instance_id
        registered = self.discovery.lists if self.discovery else self._registered
        outcome: NfReply | SouthboundError
        for _ in range(2):
            token = await self._nrf.authorization(self.row.nf_type, self.name) if self._nrf else {}
            try:
                reply, root = await send_following(self.link, request, headers | token, registered)
            except SouthboundError as error:
                outcome = error
                break
            if self.link.scp_url:
                chosen = scp.chosen_root(reply, self.row, self.link.scp_url)
                # An SCP that was given a target names another only if it had to choose again.
                root = chosen if root is None or (chosen and scp.TARGET in reply.headers) else root
            outcome = NfReply(reply.status, reply.document, reply.headers, reply.body, root=root)
            if reply.status != 401 or not token or not self._nrf:
                break
            self._nrf.forget_token(self.name)
        failed = isinstance(outcome, SouthboundError) or outcome.status in (502, 503, 504)
        if failed and self.discovery and request.root:
            self.discovery.avoid(request.root)
        return outcome

    async def _registered(self, root: str) -> bool:
        return bool(self._nrf and await self._nrf.instances_at(self.row.nf_type, self.name, root))


def _may_repeat(request: NfRequest, outcome: NfReply | SouthboundError) -> bool:
    """Whether it failed, and another instance can be asked without the risk that both act."""
    if isinstance(outcome, SouthboundError):
        return request.method == "GET" or not outcome.maybe_applied
    return outcome.status in (_IN_TROUBLE if request.method == "GET" else (429, 503))


def _not_found(request: NfRequest, outcome: NfReply | SouthboundError) -> bool:
    return isinstance(outcome, NfReply) and outcome.status in (
        (204, 404) if request.method == "GET" else (404,)
    )


def _reply_of(outcome: NfReply | SouthboundError) -> NfReply:
    if isinstance(outcome, SouthboundError):
        raise outcome
    return outcome
