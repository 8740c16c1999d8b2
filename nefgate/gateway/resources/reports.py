"""Taking the reports on denied subscribers out of a reply or a notification.

A group's report holds one entry for each member. Without the name, the entry would still tell where
that member is, so the whole entry goes.
"""

import asyncio
from enum import Enum, auto
from functools import partial
from typing import Any

import orjson
from prometheus_client import Counter

from nefgate.common.offload import by_size
from nefgate.gateway.catalogue.identifiers import INTERNAL, canonical
from nefgate.gateway.catalogue.members import Finder
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.catalogue.sites import tokens
from nefgate.gateway.catalogue.skimming import Contents, Skimmer
from nefgate.gateway.identities.deny_names import KINDS
from nefgate.gateway.identities.service import STEPS_BETWEEN_PAUSES, Identities
from nefgate.policies.decide import decide
from nefgate.policies.model import Af, Policy
from nefgate.policies.request import Kind, Request

WITHHELD = Counter(
    "nefgate_reports_withheld_total",
    "Reports on a denied subscriber that were taken out of a reply or a notification.",
    ["api"],
)

Path = tuple[str, ...]
_SUPI_STARTS = ("imsi", "nai-", "gci-", "gli-")


class Left(Enum):
    """What remains of a document."""

    REPORTS = auto()
    NO_REPORT = auto()
    """Its other members remain. They are worth showing in a reply, but not worth a notification."""
    NOTHING = auto()
    """The document as a whole is about a denied subscriber."""


class Reports:
    def __init__(self, identities: Identities) -> None:
        self._identities = identities

    async def withhold(self, policy: Policy, af: Af, api: Api, question: Request, document: Any) -> Left:
        """Changes `document` in place.

        `question` is what allowed the resource. It is asked again with the names of each subscriber
        that is reported on. Raises a 503 `Problem` if a look-up fails.
        """
        if not af.terms.denied_ues(api.name):
            return Left.REPORTS
        mentions = await by_size(len(orjson.dumps(document)), partial(find_mentions, api, document))
        denied: dict[str, bool] = {}
        for count, name in enumerate({name for _, name in mentions}, 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            denied[name] = await self._is_denied(policy, af, question, name)
        if not any(denied.values()):
            return Left.REPORTS
        doomed = _reports_on(document, mentions, denied)
        WITHHELD.labels(api.name).inc(len(doomed))
        if () in doomed:
            return Left.NOTHING
        around = {path[:depth] for path in doomed for depth in range(len(path))}
        return Left.NO_REPORT if doomed and _remove(document, (), doomed, around) else Left.REPORTS

    async def _is_denied(self, policy: Policy, af: Af, question: Request, name: str) -> bool:
        identities, api = self._identities, question.api
        if INTERNAL.fullmatch(name):
            found = await identities.names_for_deny(af, canonical(name), api)
            if not found.known:
                return True  # a report on a subscriber whom no resolver knows is not worth the risk
            names = found.all
        else:
            names = (real := identities.real_name(af, name),)
            if name.startswith(KINDS) and (supi := await identities.subscriber_for_deny(real, api)):
                names = (await identities.names_for_deny(af, supi, api, names)).all
        if not any(af.hides(each, question.api) for each in names):
            return False
        return not decide(policy, question, aliases=names).allowed


def find_mentions(api: Api, document: Any) -> list[tuple[Path, str]]:
    """Each name, address or SUPI of a UE, with its place."""
    finder = Finder(api.members, lenient=True)
    finder.walk(document)
    found = [
        (tuple(tokens(named.pointer)), named.value)
        for named in finder.named
        if named.kind in (Kind.UE, Kind.ADDRESS) and named.value
    ]
    waiting: list[tuple[Path, Any]] = [((), document)] if isinstance(document, dict | list) else []
    skimmer = Skimmer(_may_hold_supi)
    while waiting:  # a SUPI counts under any member name
        path, holder = waiting.pop()
        for key, value in holder.items() if isinstance(holder, dict) else skimmer.others(holder):
            if isinstance(value, (dict, list)):
                waiting.append(((*path, str(key)), value))
            elif supi := _as_supi(str(key), value):
                found.append(((*path, str(key)), supi))
    return found


def _may_hold_supi(contents: Contents) -> bool:
    text = contents.text.lower()
    return "supi" in text or any(start in text for start in _SUPI_STARTS)


def _as_supi(member: str, value: Any) -> str | None:
    if member.lower().endswith(("supi", "imsi")) and str(value).isdecimal():
        return f"imsi-{str(value).zfill(15) if isinstance(value, int) else value}"
    looks_like_one = isinstance(value, str) and value[:4].lower() in _SUPI_STARTS
    return value if looks_like_one and len(value) < 1024 and INTERNAL.fullmatch(value) else None


def _reports_on(document: Any, mentions: list[tuple[Path, str]], denied: dict[str, bool]) -> set[Path]:
    """The places of the reports that are about a denied subscriber."""
    # A list of names with one that is allowed is about that one too. Concealment takes the others out.
    shared = {path[:-1] for path, name in mentions if not denied[name] and path[-1].isdecimal()}
    return {
        _enclosing_report(document, path, name)
        for path, name in mentions
        if denied[name] and not (path[-1].isdecimal() and path[:-1] in shared)
    }


def _enclosing_report(document: Any, path: Path, name: str) -> Path:
    """The innermost object around `path` that is an item of a list or is called a report, else the whole."""
    report: Path = ()
    value = document
    for depth, step in enumerate(path, 1):
        in_list = isinstance(value, list)
        value = value[int(step)] if in_list else value.get(step)
        if not isinstance(value, dict | list):
            break
        keyed_by_ue = depth == len(path) or step == name
        if keyed_by_ue or (isinstance(value, dict) and (in_list or step.endswith("Report"))):
            report = path[:depth]
    return report


def _remove(value: Any, path: Path, doomed: set[Path], around: set[Path]) -> bool:
    """Take the `doomed` out of `value`. `around` holds every place above them.

    Returns whether a list or a member in it lost its last report.
    """
    lost, emptied = [], False
    for step, item in _items(value):
        if (here := (*path, step)) in around and here not in doomed:
            emptied |= _remove(item, here, doomed, around)
        if here in doomed or (here in around and not item):
            lost.append(step)
    for step in reversed(lost):
        del value[int(step) if isinstance(value, list) else step]
    return bool(lost and isinstance(value, dict)) or not value or (emptied and isinstance(value, dict))


def _items(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, list):
        return [(str(index), item) for index, item in enumerate(value)]
    return list(value.items()) if isinstance(value, dict) else []
