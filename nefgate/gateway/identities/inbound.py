"""Adding the internal identifier beside each external one, for a backend that works with them."""

import re
from collections.abc import Mapping

from nefgate.common.problems import Problem
from nefgate.policies.request import Kind, Named

# In one `supis`, a backend could not tell whom to add from whom to drop.
_QUALIFIER = re.compile(r"(added|removed|excluded|cancel|inactive)[A-Z]")


def add_internal_ids(targets: list[Named], identifiers: Mapping[str, str]) -> None:
    targets = [named for named in targets if not (named.site and named.site.is_stray)]
    if len(targets) == 1 and (site := targets[0].site) and site.place == "body" and not site.role.shape:
        only = targets[0]  # as in most requests
        site.add_beside(_internal_name(only.kind, site.member, False), identifiers.get(only.value))
        return
    additions: dict[tuple[int, str], tuple[Named, dict[str, None], bool]] = {}
    for named in targets:
        site = named.site
        if site is None or site.place == "path":
            continue
        many = site.many or bool(site.role.shape)
        name = _internal_name(named.kind, site.member, many)
        _, found, _ = additions.setdefault((id(site.owner), name), (named, {}, many))
        if named.value is not None:
            found[identifiers[named.value]] = None
        if len(found) > 1 and not many:
            raise Problem(
                400,
                "IDENTIFIERS_DISAGREE",
                "Two members of one object name different subscribers. Send only one of them.",
                invalid=[(named.pointer, "names another subscriber than the member beside it")],
            )
    for (_, name), (named, found, many) in additions.items():
        # None where a patch removes the external member: ours must go with it.
        named.site.add_beside(name, (list(found) or None) if many else next(iter(found), None))


def _internal_name(kind: Kind, member: str, many: bool) -> str:
    if kind is Kind.GROUP:
        return "interGroupIds" if many else "interGroupId"
    if many and (qualifier := _QUALIFIER.match(member)):
        return f"{qualifier[1]}Supis"
    return "supis" if many else "supi"
