"""Allow and deny rules."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from nefgate.policies.conditions import CALL_LISTS, CONDITIONS, CONTENT_LISTS, About
from nefgate.policies.matching.ue_lists import UeList
from nefgate.policies.matching.ues import Ues
from nefgate.policies.request import Request
from nefgate.policies.schema import AllowRule, DenyRule
from nefgate.policies.subject import Subject


class Rule:
    """An allow rule has only APIs and methods. A deny rule may have other conditions too."""

    def __init__(
        self, written: AllowRule | DenyRule, place: str, line: int, listed: UeList | None = None
    ) -> None:
        """`listed` is the file of a deny rule's `ues_from`."""
        self.written = written
        self.name = written.name or place
        self.line = line
        self.shadow = written.shadow
        self.conditions = {key: value for key, value in written if key in CONDITIONS and value is not None}
        """The conditions that the rule has, each with its value as written."""
        about = {CONDITIONS[key].about for key in self.conditions}
        self.has_call_condition = About.CALL in about
        self.has_content_condition = About.CONTENT in about

        apis = self.conditions.get("apis", ["*"])
        self._every_api = "*" in apis
        self._apis = frozenset(apis)
        self._patterns = tuple(api for api in apis if "*" in api)
        self.methods = None if written.methods is None else frozenset[str](written.methods)

        matchers = {
            key: build(value) for key, value in self.conditions.items() if (build := CONDITIONS[key].matcher)
        }
        self._call_lists = tuple((row.field, matchers[row.key]) for row in CALL_LISTS if row.key in matchers)
        self._content_lists = tuple(
            (row.kind, matchers[row.key]) for row in CONTENT_LISTS if row.key in matchers
        )
        self._any_ue = "any_ue" in self.conditions
        self.ues = Ues(self.conditions.get("ues", ()), listed) if listed or "ues" in matchers else None

    @property
    def blocks_any_ue(self) -> bool:
        """Whether this deny rule refuses every request for any UE to the APIs and methods that it covers."""
        others = self.conditions.keys() - {"apis", "methods", "ues", "ues_from", "any_ue"}
        names_someone = self._any_ue if self.ues is None else not self.ues.is_empty
        return names_someone and not others and not self.shadow

    def covers_api(self, api: str) -> bool:
        if self._every_api or api in self._apis:
            return True
        return any(fnmatchcase(api, pattern) for pattern in self._patterns)

    def covers(self, api: str, method: str) -> bool:
        return (self.methods is None or method in self.methods) and self.covers_api(api)

    def matches_call(self, request: Request) -> bool:
        """Whether the conditions on the call, the API and the method all hold."""
        if self.has_call_condition:
            if request.live:
                return False  # a live resource is judged without a call
            for field, matcher in self._call_lists:
                if not matcher.may_cover(getattr(request, field)):
                    return False
        return self.covers(request.api, request.method)

    def matches_content(self, subject: Subject, aliases: Sequence[str], *, patch: bool) -> bool:
        """Whether the conditions on what the request names hold: all of them, or for a patch any one."""
        for_any_ue = subject.any_ue is not None
        results: list[bool] = []
        if self.ues is not None:
            names = [target.value for target in subject.targets] + list(aliases)
            results.append(not self.ues.is_empty and (for_any_ue or any(map(self.ues.may_cover, names))))
        if self._any_ue:
            results.append(for_any_ue)
        for kind, matcher in self._content_lists:
            results.append(any(matcher.may_cover(named.value) for named in subject.of(kind)))
        # A patch shows only part of a resource. If a rule denies a UE on the DNN `ims`, a patch that sets
        # `ims` matches, because the resource may hold that UE already. It matches even if it also names
        # another UE, which may be in a member that the backend ignores.
        return any(results) if patch else all(results)
