"""Negotiating when to transfer data: the PCF offers policies, and the AF selects one.

The PCF has no DELETE for these, so a policy stays there until its time has passed.
"""

from typing import Any, ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import invalid
from nefgate.gateway.backends.core.records import Pieces, Record, State
from nefgate.gateway.backends.core.southbound.errors import unusable_reply
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, instant, present

NO_POLICY = 0
CHANGEABLE = ("selectedPolicy", "warnNotifEnabled", "notificationDestination")


class Transfer(Mapped):
    features_member = "supportedFeatures"
    pcf_collection: ClassVar[str]
    policies_member: ClassVar[str]
    """The member in which the AF gets the offers."""
    policy_id: ClassVar[str]

    async def request(self, call: Call, record: Record, document: Json) -> Json:
        """What the PCF is asked for."""
        raise NotImplementedError

    def selection(self, selected: int, warn: bool) -> Json:
        """The PCF's patch."""
        raise NotImplementedError

    def offers(self, answer: Json) -> tuple[Any, list[Json]]:
        """The reference id and the policies in the PCF's answer."""
        raise NotImplementedError

    def warning(self, reference: str, news: Json) -> Json | None:
        """The AF's notification, with its `candPolicies`."""
        raise NotImplementedError

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        warn = bool(document.get("warnNotifEnabled"))
        if warn and "notificationDestination" not in document:
            raise invalid("/notificationDestination", "is required for warnings")
        if old := record.placed.get("policy"):
            create = old.body["create"]
            document["referenceId"] = record.facts["reference"]
            document[self.policies_member] = self._offered(call, record, document)
        else:
            if "selectedPolicy" in document:
                raise invalid("/selectedPolicy", "can be given only once the network has offered policies")
            # Always with a URL, so that warnings can be turned on later.
            create = await self.request(call, record, document)
            create |= {"notifUri": self.callback(record, "events"), "warnNotifReq": warn}
        body = {
            "create": create,
            "change": self.selection(document.get("selectedPolicy", NO_POLICY), warn),
            "offered": document.get(self.policies_member),  # a candidate may have the id of an earlier offer
        }
        piece = Piece(
            Kind.POSTED,
            self.pcf_collection,
            body,
            service=self.services[0],
            update="PATCH",
            deletable=False,
            parted=True,
        )
        return {"policy": piece}

    def _offered(self, call: Call, record: Record, document: Json) -> list[Json]:
        """The policies that the selection is from: a warning's candidates, or the earlier ones."""
        earlier: list[Json] = record.document[self.policies_member]
        if "selectedPolicy" not in call.document:
            document |= present(selectedPolicy=record.document.get("selectedPolicy"))
            return earlier
        if (selected := document.get("selectedPolicy", NO_POLICY)) == NO_POLICY:
            return earlier
        for policies in (record.progress.get("candidates", []), earlier):
            if any(policy[self.policy_id] == selected for policy in policies):
                return list(policies)
        raise invalid("/selectedPolicy", "is not among the policies that the network offered")

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        if record.placed:
            return
        reference, policies = self.offers(answer)
        if not (reference and isinstance(reference, str) and policies):
            raise unusable_reply()
        plan.facts["reference"] = plan.document["referenceId"] = reference
        plan.document[self.policies_member] = policies
        if len(policies) == 1:  # the AF selects only among several
            selected = plan.document["selectedPolicy"] = policies[0][self.policy_id]
            warn = bool(plan.document.get("warnNotifEnabled"))
            plan.pieces["policy"].body["change"] = self.selection(selected, warn)

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        if not (record.document.get("warnNotifEnabled") and "reference" in record.facts):
            return
        if warning := self.warning(record.facts["reference"], an_object(body)):
            candidates = {"candidates": warning.get("candPolicies", [])}
            await self.tools.records.change(record, State.ACTIVE, progress=candidates)
            await self.notify(record, warning)


def check_window(window: Json, where: str) -> None:
    if (instant(window["stopTime"]) or 0) <= (instant(window["startTime"]) or 0):
        raise invalid(f"{where}/stopTime", "must be later than startTime")
