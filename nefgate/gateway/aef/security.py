"""The AEF_Security_API (TS 29.222 9.1): what its two operations do."""

from dataclasses import replace
from typing import Any

from nefgate.capif.provider.access import InvokerAccess
from nefgate.capif.tokens import is_invoker_id
from nefgate.common.problems import Problem
from nefgate.gateway.aef.admission import Admission, no_context, unavailable
from nefgate.gateway.aef.connections import Connections
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.lookups import Lookups
from nefgate.gateway.aef.shared_state import SharedState
from nefgate.gateway.exchange import Caller
from nefgate.gateway.server.peer import Peer
from nefgate.gateway.state.store import StoreError


class AefSecurity:
    def __init__(
        self,
        link: CcfLink,
        shared: SharedState,
        lookups: Lookups,
        admission: Admission,
        connections: Connections,
    ) -> None:
        self._link = link
        self._shared = shared
        self._lookups = lookups
        self._admission = admission
        self._connections = connections

    async def check_authentication(self, caller: Caller, document: Any) -> None:
        """Fetch the invoker's context, so that its next handshake or call finds it here."""
        invoker = _invoker(document, "")
        if invoker != caller.invoker:
            raise Problem(
                403, "CAPIF_INVOKER_MISMATCH", "An invoker may ask only about its own apiInvokerId."
            )
        answered = await self._lookups.refresh(invoker)
        if self._admission.stale or not (answered or invoker in self._shared.invokers):
            raise unavailable()
        if not self._admission.access(invoker).context:
            raise no_context()

    def check_may_revoke(self, peer: Peer) -> None:
        if not self._connections.is_ccf(peer):
            detail = "Only the CAPIF core, by its client certificate, may revoke an authorization."
            raise Problem(403, "CAPIF_NOT_THE_CORE", detail)

    async def revoke_authorization(self, document: Any) -> None:
        notice: Any = document.get("revokeInfo") if isinstance(document, dict) else None
        invoker, api_ids = _invoker(notice, "/revokeInfo"), notice.get("apiIds")
        if not isinstance(api_ids, list) or not api_ids or not all(isinstance(each, str) for each in api_ids):
            raise _invalid("/revokeInfo/apiIds", "must be a list of one or more API ids")
        ours = self._link.own_ids.intersection(api_ids)
        if ours and notice.get("aefId") in (None, self._link.aef_id):
            await self._revoke(invoker, ours)
            self._lookups.speculate(invoker)  # if the CAPIF core has dropped the grant, the mark can go

    async def _revoke(self, invoker: str, api_ids: frozenset[str]) -> None:
        for _ in range(3):
            await self._shared.sync()
            access = self._shared.invokers.get(invoker, InvokerAccess())
            revoked = replace(access, revoked=access.revoked | api_ids)
            await self._shared.record({invoker: revoked}, self._shared.mark())
            if invoker not in self._shared.unsaved:
                return
        raise StoreError("a revocation could not be shared")


def _invoker(holder: Any, pointer: str) -> str:
    invoker = holder.get("apiInvokerId") if isinstance(holder, dict) else None
    if not is_invoker_id(invoker):
        raise _invalid(f"{pointer}/apiInvokerId", "must be an invoker's id")
    return str(invoker)


def _invalid(pointer: str, reason: str) -> Problem:
    return Problem(400, "INVALID_BODY", f"{pointer} {reason}.", invalid=[(pointer, reason)])
