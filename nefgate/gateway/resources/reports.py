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
from nefgate.gateway.catalogue.mentions import Mention, Path, find_mentions
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.identities.deny_names import KINDS
from nefgate.gateway.identities.service import STEPS_BETWEEN_PAUSES
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.policies.decide import decide
from nefgate.policies.model import Policy
from nefgate.policies.request import Request

WITHHELD = Counter(
    "nefgate_reports_withheld_total",
    "Reports on a denied subscriber that were taken out of a reply or a notification.",
    ["api"],
)


class Left(Enum):
    """What remains of a document."""

    REPORTS = auto()
    NO_REPORT = auto()
    """Its other members remain. They are worth showing in a reply, but not worth a notification."""
    NOTHING = auto()
    """The document as a whole is about a denied subscriber."""


async def withhold(
    policy: Policy, subscribers: Subscribers, api: Api, question: Request, document: Any
) -> Left:
    """Changes `document` in place.

    `question` is what allowed the resource. It is asked again with the names of each subscriber
    that is reported on. Raises a 503 `Problem` if a look-up fails.
    """
    if not subscribers.af.terms.denied_ues(api.name):
        return Left.REPORTS
    mentions = await by_size(len(orjson.dumps(document)), partial(find_mentions, api, document))
    denied: dict[str, bool] = {}
    for count, (_, name) in enumerate(mentions, 1):
        if count % STEPS_BETWEEN_PAUSES == 0:
            await asyncio.sleep(0)
        if name not in denied:
            denied[name] = await _is_denied(policy, subscribers, question, name)
    if not any(denied.values()):
        return Left.REPORTS
    doomed = _reports_on(document, mentions, denied)
    WITHHELD.labels(api.name).inc(len(doomed))
    if () in doomed:
        return Left.NOTHING
    around = {path[:depth] for path in doomed for depth in range(len(path))}
    return Left.NO_REPORT if doomed and _remove(document, (), doomed, around) else Left.REPORTS


async def _is_denied(policy: Policy, subscribers: Subscribers, question: Request, name: str) -> bool:
    if INTERNAL.fullmatch(name):
        found = await subscribers.names_for_deny(canonical(name))
        if not found.known:
            return True  # a report on a subscriber whom no resolver knows is not worth the risk
        names = found.all
    else:
        names = (real := subscribers.real_name(name),)
        if name.startswith(KINDS) and (supi := await subscribers.subscriber_for_deny(real)):
            names = (await subscribers.names_for_deny(supi, names)).all
    return subscribers.hides_any(names) and not decide(policy, question, aliases=names).allowed


def _reports_on(document: Any, mentions: list[Mention], denied: dict[str, bool]) -> set[Path]:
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
