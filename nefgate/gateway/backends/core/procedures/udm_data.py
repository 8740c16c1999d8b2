"""What the APIs that provision parameters at the UDM share. `southbound/provisioning.py` has the rules."""

from typing import ClassVar

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.mapped import Mapped, Target
from nefgate.gateway.backends.core.records import Pieces, Record, claim_on
from nefgate.gateway.backends.core.southbound import provisioning, udm
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, pick, segment

UDM = provisioning.SERVICE
MAX_MEMBERS = 256
"""Each member of a group costs a read of its own."""
ANY_UE = Target("anyUeInd")


class UdmData(Mapped):
    services: ClassVar[tuple[str, ...]] = (UDM,)

    def owner(self, record: Record, document: Json) -> Json:
        """How most of the UDM's types say who provisioned them."""
        ids = {"afInstanceId": record.af, "referenceId": int(record.id[:8], 16)}
        return ids | pick(document, mtcProviderInformation="mtcProviderId")

    async def in_own_entry(self, record: Record, target: Target, body: Json, *claims: str) -> Pieces:
        """For a parameter that the UDM keeps for each AF apart. It is the first member of `body`."""
        path = f"/{segment(_ue_id(target))}/pp-data-store/{segment(record.af)}"
        held = [claim_on(path, next(iter(body))), *claims]
        return await self.if_free(
            record, Piece(Kind.ENTRY, path, body, service=UDM, needs=target.needs, reserves=held)
        )

    async def in_shared_data(self, record: Record, target: Target, body: Json, members: list[str]) -> Pieces:
        """For a parameter that a UE or group has only once. It belongs to the first who provisions it."""
        holders = [_ue_id(target), *members]
        claims = [claim_on(name, *body) for name in (target.internal, *members)]
        path = f"/{segment(holders[0])}/pp-data"
        piece = Piece(
            Kind.SHARED, path, body, service=UDM, needs=target.needs, reserves=claims, holders=holders
        )
        return await self.if_free(record, piece)

    async def if_free(self, record: Record, piece: Piece) -> Pieces:
        if not record.placed:
            await provisioning.require_free(self.network, piece)
        return {"parameters": piece}

    async def members_of(self, call: Call, record: Record, target: Target) -> list[str]:
        """The SUPIs in a group when the resource was made. A value for the group would replace theirs."""
        if target.is_group and "members" not in record.facts:
            found = await udm.group_members(self.network, call.af, target.name)
            if not 0 < len(found) <= MAX_MEMBERS:
                raise _not_for_group()
            for supi, gpsis in found.items():
                ue = {"supi": supi, "gpsi": next(iter(gpsis), None)}
                await self.tools.check_deny_rules(call, ue, _not_for_group())
            record.facts["members"] = list(found)
        members: list[str] = record.facts.get("members", [])
        return members


def _not_for_group() -> Problem:
    return Problem(
        403,
        "GROUP_NOT_PROVISIONABLE",
        f"The network must list the group's members, {MAX_MEMBERS} at most, and you must be allowed to reach "
        "each. Provision single UEs instead.",
    )


def _ue_id(target: Target) -> str:
    """A SUPI, because a GPSI may pass to another subscriber before the resource is deleted."""
    return target.name if target.is_group else target.internal or "anyUE"
