"""Writing and removing a resource's pieces, without acting on an id that may now be someone else's."""

import logging
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from dataclasses import replace

from nefgate.gateway.backends.core.records import Record, Records, claim_on
from nefgate.gateway.backends.core.southbound import provisioning
from nefgate.gateway.backends.core.southbound.errors import SouthboundError, no_session
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.pieces import Kind, Piece, remove, write
from nefgate.gateway.backends.core.southbound.session_check import pcf_instances, pcf_remembers
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.state.store import StoreError

log = logging.getLogger(__name__)


class Holdings:
    def __init__(self, records: Records, network: Network) -> None:
        self._records = records
        self._network = network

    async def holds(self, record: Record, piece: Piece) -> bool:
        """Whether the piece's id still means this piece. Raises a 503 if the core cannot be asked."""
        if piece.id is None:
            return True
        if await self._records.forgotten(record, piece):
            return False
        return piece.kind != Kind.SESSION or await pcf_remembers(self._network, piece)

    async def require(self, record: Record, piece: Piece) -> None:
        if not await self.holds(record, piece):
            raise SouthboundError(no_session(), maybe_applied=False, core_status=404)

    async def write(self, record: Record, new: Piece, old: Piece | None) -> tuple[Piece, Json]:
        """Make `new`, or turn `old` into it. Returns it with its id, and the core's answer."""
        if new.kind in provisioning.KINDS:
            async with self._turn(new):
                return await provisioning.write(self._network, new, old, _bodies(record, new)), {}
        if old is not None:
            await self.require(record, old)
            new = replace(new, instances=old.instances)
        elif new.kind == Kind.SESSION:
            new = replace(new, instances=await pcf_instances(self._network, new))
        return await write(self._network, new, old)

    async def remove(self, record: Record, piece: Piece) -> Json:
        """Returns the core's answer. A piece that the core has forgotten needs no call."""
        if not piece.addressable:
            await self._remove_unnamed(record, piece)
            return {}
        return await self._remove(record, piece) if await self.holds(record, piece) else {}

    async def remove_fresh(self, record: Record, piece: Piece) -> None:
        """Remove a piece whose id the core gave or confirmed a moment ago, even while the store fails."""
        with suppress(StoreError):
            if await self._records.forgotten(record, piece):
                return
        await self._remove(record, piece)

    async def _remove(self, record: Record, piece: Piece) -> Json:
        if piece.kind not in provisioning.KINDS:
            return await remove(self._network, piece)
        async with self._turn(piece):
            await provisioning.remove(self._network, piece, _bodies(record, piece))
        return {}

    def _turn(self, piece: Piece) -> AbstractAsyncContextManager[None]:
        """An AF's resources share its entry at the UDM, which each reads and writes back."""
        if piece.kind != Kind.ENTRY:
            return nullcontext()
        return self._records.store.lock(f"core/{claim_on(piece.path)}")

    async def _remove_unnamed(self, record: Record, piece: Piece) -> None:
        """A replacement whose create was never answered."""
        if not self._network.dialect.shares_rules:
            log.warning(
                "the PCF may hold a second session for %s/%s until the UE's PDU session ends",
                record.api,
                record.id,
            )
            return
        # A second session with the same flows shares the first one's rule, and takes it along when removed.
        try:
            twin, _ = await write(self._network, piece, None)
        except SouthboundError as error:
            if error.status >= 500:
                raise
            return  # the PCF refuses such a session, so it refused the first one too
        await self.remove_fresh(record, twin)


def _bodies(record: Record, piece: Piece) -> list[Json]:
    """After an update that failed, the core may hold the old body or the new."""
    return [each.body for each in (piece, *record.placed.values(), *record.intent.values())]
