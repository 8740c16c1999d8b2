"""PfdManagement (TS 29.522 4.4.6): how the core recognises an application's packets, kept in the UDR."""

from collections.abc import Callable, Mapping
from typing import ClassVar
from urllib.parse import quote

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.dialects import PFD
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.base import Procedure
from nefgate.gateway.backends.core.procedures.features import Udr, offer
from nefgate.gateway.backends.core.procedures.members import invalid, unsupported
from nefgate.gateway.backends.core.records import Record, duplicated
from nefgate.gateway.backends.core.southbound.needs import APPLICATION_DATA
from nefgate.gateway.backends.core.southbound.pieces import Kind, Piece
from nefgate.gateway.backends.core.values import Json, pick, pointer

MAX_APPLICATIONS = 100
MAX_ID_LENGTH = 256
_MATCHES = ("flowDescriptions", "urls", "domainNames")


class Pfds(Procedure):
    api = PFD
    model = "PfdManagement"
    collection = "transactions"
    # The destination hears of PFDs that subscribed SMFs did not take: see `smf_services/pfds.py`.
    members = frozenset({"pfdDatas", "notificationDestination"})
    read_only = frozenset({"self", "pfdReports"})
    features: ClassVar = {"DomainNameProtocol": 1}

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        wanted = document["pfdDatas"]
        if not 1 <= len(wanted) <= MAX_APPLICATIONS:
            raise unsupported(["/pfdDatas"], f"must hold from 1 to {MAX_APPLICATIONS} applications")
        # A request for one application has that application as its body.
        single = len(call.params) == 3
        pieces = {
            name: _piece(name, data, () if single else ("pfdDatas", name)) for name, data in wanted.items()
        }
        taken = await self._taken(
            {name: piece for name, piece in pieces.items() if name not in record.placed}
        )
        if len(taken) == len(wanted):
            raise duplicated((pointer("pfdDatas", name), "is in use") for name in taken)
        document["pfdDatas"] = {
            name: pick(data, "externalAppId", "pfds", "allowedDelay")
            | {"self": f"{self.path(record)}/applications/{quote(name, safe='')}"}
            for name, data in wanted.items()
            if name not in taken
        }
        return Plan(document, {name: pieces[name] for name in document["pfdDatas"]}, {"refused": taken})

    async def _taken(self, new: Mapping[str, Piece]) -> list[str]:
        """Ids of another transaction, and those that the operator or another NEF put into the UDR."""
        taken = await self.tools.records.taken(list(new)) if new else set()
        for name in new.keys() - taken:
            found = await self.network.repository.call(
                "GET", new[name].path, needs=APPLICATION_DATA, also=(404,)
            )
            if found.status == 200 and found.document:
                taken.add(name)
        return sorted(taken)

    async def reply(self, record: Record, plan: Plan, answer: Json, status: int) -> Reply:
        if not (refused := plan.facts["refused"]):
            return Reply(status, record.document)
        report = {"externalAppIds": refused, "failureCode": "APP_ID_DUPLICATED"}
        return Reply(status, record.document | {"pfdReports": {"APP_ID_DUPLICATED": report}})

    def selector(self, query: Mapping[str, list[str]]) -> Callable[[Json], bool]:
        names = {name for text in query.get("external-app-ids", ()) for name in (text, *text.split(","))}
        return lambda document: not names or not names.isdisjoint(document["pfdDatas"])


def is_application_id(name: str) -> bool:
    """A core that decodes its paths before routing would take any other for another resource."""
    is_plain = name.isprintable() and set(name).isdisjoint("/\\%?#")
    return is_plain and bool(name.strip(".")) and len(name) <= MAX_ID_LENGTH


def _piece(name: str, data: Json, where: tuple[str, ...]) -> Piece:
    if data["externalAppId"] != name:
        raise invalid(pointer(*where, "externalAppId"), "must equal the id under which it stands")
    if not is_application_id(name):
        reason = f"must be printable, free of / \\ % ? #, and at most {MAX_ID_LENGTH} characters long"
        raise invalid(pointer(*where, "externalAppId"), reason)
    contents = []
    for key, pfd in data["pfds"].items():
        place = (*where, "pfds", key)
        if pfd["pfdId"] != key:
            raise invalid(pointer(*place, "pfdId"), "must equal the id under which it stands")
        if not pick(pfd, *_MATCHES):
            raise invalid(pointer(*place), f"needs one of {', '.join(_MATCHES)}")
        contents.append(pick(pfd, "pfdId", "dnProtocol", *_MATCHES))
    if not contents:
        raise invalid(pointer(*where, "pfds"), "must hold at least one PFD")
    body = {"applicationId": name, "pfds": contents} | pick(data, "allowedDelay")
    if any("dnProtocol" in content for content in contents):
        body["suppFeat"] = offer([Udr.DOMAIN_NAME_PROTOCOL])
    return Piece(Kind.DATA, f"/application-data/pfds/{quote(name, safe='')}", body)
