"""Rebuilds a JSON document without what the AF must not read. The original is never changed.

Known members are handled by their role. The rest of each object gets one quick scan, and is
walked member by member only if that finds something, so a clean reply costs little. A long list or
a large object is scanned in runs of values, and only the runs that may hold something are walked.
"""

import re
from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import Any

from nefgate.common.events import Events
from nefgate.gateway.catalogue.identifiers import CELL_MEMBERS, INTERNAL, LONG_TEXT, shape
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.catalogue.roles import ROLES, Role
from nefgate.gateway.catalogue.skimming import RUN, Contents, Skimmer, is_blank, runs
from nefgate.gateway.catalogue.vocabulary import TOP, fold, is_internal_name
from nefgate.gateway.concealment.ims import names_a_stranger
from nefgate.gateway.concealment.members import conceal_external, external_for, map_internal
from nefgate.gateway.concealment.scanner import CONCEALED
from nefgate.gateway.concealment.view import View
from nefgate.policies.request import Kind

events = Events(__name__)

GONE: Any = object()
"""Returned in place of a value that must be left out of the document."""

_HANDLED = (Kind.UE, Kind.GROUP, Kind.LINK, Kind.CALLBACK)
# Members for the AF's own routes and flows. They may name a host on which a backend also runs.
_AF_ADDRESSES = re.compile(
    r"(?i:\w*ipv[46](addr|prefix)\w*)|flowDescriptions?|fDescs?|flowDescs?|urls|domainNames|fqdn"
)
# Members for byte counts and location codes. Their digits match a phone number only by chance.
_COUNTS_AND_CODES = re.compile(
    r"vol|\w+Vol(ume)?|(cell|nrCell|eutraCell|enodeB|routingArea|trackingArea)Ids?|nid|gNBValue"
)
# A URL, a path from the root, or a host before a path, as in nef.core/x and 10.244.3.17:8080/x.
_NAMES_A_SERVER = re.compile(r"//|^/|^[^/\s]*[.:][^/\s]*/")
_GROUP_OR_GRP = "gr"


class ApiMembers:
    """What the walk needs of an API's catalogue entry."""

    def __init__(self, api: Api) -> None:
        roles = [(name, role) for name, by_parent in api.members.roles.items() for role in by_parent.values()]
        self.resource_ids = api.members.ids
        self.handled = self.resource_ids.union(
            name for name, role in roles if role.kind in _HANDLED or role.name == "internal"
        )
        self.folded = frozenset(map(fold, self.handled))
        names = {shape(name.encode()) for name, role in roles if role.name in ("internal", "msisdn")}
        names.add("gpsi")
        self.reports_on_calls = any(each.reveals == "ims_identities" for each in api.operations)
        if self.reports_on_calls:
            names.update(("tel:", "sip:", "sips:"))
        self.markers = tuple(
            name
            for name in names
            if "msisdn" not in name and not any(other in name for other in names - {name})
        )
        """Member names for the quick scan to look for, such as `imei`, whose values look harmless."""


_api_members = cache(ApiMembers)


def _may_change(view: View, known: ApiMembers, contents: Contents) -> bool:
    """False if the walk would return the value as it is. Whatever the walk conceals needs a sign here.

    It is closer than `Scanner.suspects`, and dearer.
    """
    if known.reports_on_calls or contents.may_have_member(known.folded):
        return True
    if any(map(view.may_be_hidden_in, contents.forms)):
        return True
    digits = 8 if view.af.pseudonyms else 13  # the shortest phone number, or IMSI, as a JSON number
    return "0" * digits in shape(contents.data) or contents.has_exponent() or contents.is_encoded_deeper()


class Walk:
    def __init__(self, view: View, api: Api) -> None:
        self._view = view
        self._members = api.members
        self._known = _api_members(api)
        self._pseudonyms = view.af.pseudonyms
        self._skimmer = Skimmer(partial(_may_change, view, self._known))
        self._plain_keys: set[str] = set()

    async def value(self, value: Any, parent: str | None = TOP) -> Any:
        """The concealed value, or `GONE`."""
        await self._view.pause_if_due()
        if isinstance(value, dict):
            return await self._object(value, parent)
        if isinstance(value, list | tuple):
            return await self._list(value, parent)
        if parent not in self._known.resource_ids and not self._may_hold_secrets(value):
            return value
        if isinstance(value, str):
            return await self._string(value, parent or "")
        return GONE if isinstance(value, int | float) and await self._is_identifier(value, parent) else value

    def _may_hold_secrets(self, value: Any) -> bool:
        return self._pseudonyms or self._view.scanner.suspects(value, self._known.markers)

    async def _list(self, items: Sequence[Any], parent: str | None) -> Any:
        kept: list[Any] = []
        may_skim = len(items) >= RUN and parent not in self._known.resource_ids
        for _, run in runs(items):
            await self._view.pause_if_due()
            if may_skim and self._skimmer.passes(run):
                kept += run
                continue
            for item in run:
                if is_blank(item):
                    kept.append(item)
                elif (shown := await self.value(item, parent)) is not GONE:
                    kept.append(shown)
        # 3GPP's lists may be absent, but not empty.
        return kept if kept or not items else GONE

    async def _suspects(self, members: dict[str, Any]) -> Collection[str]:
        """The names of the members that need a closer look."""
        if not members or not self._may_hold_secrets(members):
            return ()
        if len(members) < RUN:
            return () if self._skimmer.passes(members) else members
        names: set[str] = set()
        for _, run in runs(list(members.items())):
            await self._view.pause_if_due()
            if not self._skimmer.passes(run):
                names.update(name for name, _ in run)
        return names

    async def _object(self, source: dict[str, Any], parent: str | None) -> dict[str, Any]:
        # The AF chooses the keys of a map, so a key "gpsi" there is a label and has no role.
        is_map = bool(parent) and self._role(parent or "", None) is ROLES["map"]
        handled, unhandled = self._known.handled.intersection(source), source
        if handled:
            unhandled = source.copy()
            for key in handled:
                del unhandled[key]
        suspects = await self._suspects(unhandled)
        result: dict[str, Any] = {}
        internal_members, kinds_present = [], []
        for key, value in source.items():
            if key not in handled and key not in suspects:
                result[key] = value
                continue
            if suspects:
                await self._view.pause_if_due()
            role = None if is_map and isinstance(value, dict) else self._role(key, parent)
            if role is None or value is None:
                await self._other(result, key, value, role)
            elif role.name == "internal":
                internal_members.append((key, value))
            else:
                kinds_present.append(role.kind)
                if isinstance(value, str) and value in self._view.echoes:
                    result[key] = value
                else:
                    await self._member(result, key, value, role)
        for key, value in internal_members:
            # `supi` becomes `gpsi`, unless the object names its UE already. Then it is just left out.
            kind = Kind.GROUP if _is_group_member(key) else Kind.UE
            already_named = kind in kinds_present or self._names_ue_by_address(source, parent)
            if not already_named:
                await map_internal(self._view, result, value)
        return result

    async def _member(self, result: dict[str, Any], key: str, value: Any, role: Role) -> None:
        if role.kind is Kind.LINK and isinstance(value, str):
            _keep(result, key, await self._link(value, key))
        elif role.kind is Kind.UE or role.kind is Kind.GROUP:
            await self._identifiers(result, key, role, value)
        elif role.kind is Kind.CALLBACK and isinstance(value, str):
            _keep(result, key, await self._callback(value))
        else:
            await self._other(result, key, value, role)

    def _role(self, key: str, parent: str | None) -> Role | None:
        members = self._members
        if role := members.role(members.spelling(key) or key, parent):
            return ROLES["map"] if role.name in ("map", "slice_map") else role
        return ROLES["internal"] if is_internal_name(key) else None

    def _names_ue_by_address(self, source: dict[str, Any], parent: str | None) -> bool:
        """Whether this is a resource that names its UE by address. 3GPP allows no `gpsi` beside that."""
        if "self" not in source and "notificationDestination" not in source:
            return False
        return any((role := self._members.role(key, parent)) and role.kind is Kind.ADDRESS for key in source)

    async def _other(self, result: dict[str, Any], key: str, value: Any, role: Role | None) -> None:
        if role is not None and role.name == "internal":
            return
        if self._known.reports_on_calls and await names_a_stranger(self._view, key):
            return
        name: str | None = key
        if key not in self._plain_keys and self._may_hold_secrets(key):
            name = await self._view.key_or_value(key, key=True)
        if name == key:
            self._plain_keys.add(key)
        if name is not None:
            _keep(result, name, await self.value(value, key or None))

    async def _identifiers(self, result: dict[str, Any], key: str, role: Role, value: Any) -> None:
        if not isinstance(value, dict):
            return await conceal_external(self._view, result, key, role, value)
        entries: dict[str, Any] = {}
        for label, item in value.items():
            await self._view.pause_if_due()
            name = await self._view.key_or_value(label, key=True)
            if isinstance(item, dict) or item is None:
                item = await self.value(item, key)
            else:
                item = await external_for(self._view, role, item) or GONE
            if name is not None:
                _keep(entries, name, item)
        return _keep(result, key, entries or GONE)

    async def _string(self, text: str, member: str) -> Any:
        view = self._view
        if member in self._known.resource_ids and not INTERNAL.fullmatch(text) and text != view.af.id:
            return view.links.resource_id(view.af, view.scanner, text) if len(text) <= LONG_TEXT else GONE
        if self._known.reports_on_calls and await names_a_stranger(view, text):
            return GONE
        if member in CELL_MEMBERS and await view.is_cell(text):
            return text
        if _is_count_or_code(member, text) and not view.scanner.has_identifier(text):
            return text
        if _AF_ADDRESSES.fullmatch(member):
            return await view.text(text, hosts=False)
        is_url = text.startswith("http") and " " not in text
        if is_url and view.scanner.addresses.anywhere.match(text):
            return await self._link(text, member)
        shown = await view.key_or_value(text)
        return GONE if shown is None else shown

    async def _link(self, url: str, member: str) -> Any:
        view = self._view
        if len(url) <= LONG_TEXT:
            if member != "self" and "/" not in url:
                return view.links.resource_id(view.af, view.scanner, url)
            if public := view.link(url):
                return public
            if view.links.is_ours(url) and not view.scanner.has_identifier(url):
                return url
            if member != "self" and not _NAMES_A_SERVER.search(url):
                return await view.text(url)  # an AF's own words, such as "low/latency"
        CONCEALED.labels("link", "removed").inc()
        events.warning(
            "a link in `%s` of %s leads to no route of the gateway, and was left out",
            member if member in self._known.handled else "a member",
            view.api,
        )
        return GONE

    async def _callback(self, url: str) -> Any:
        """Keep a callback URL that reveals nothing, or that the AF's policy allows, even on a backend's host.

        Any other is left out: the backend may have put an internal URL in place of the AF's.
        """
        view = self._view
        if len(url) <= LONG_TEXT:
            if view.scanner.scrub(url) == url and not self._may_hold_secrets(url):
                return url
            if view.links.may_be_callback(view.af, url) and not view.scanner.has_identifier(url):
                return url
            if await view.text(url) == url:
                return url
        CONCEALED.labels("link", "removed").inc()
        events.warning("a callback in a document of %s names an internal system, and was left out", view.api)
        return GONE

    async def _is_identifier(self, number: float, member: str | None) -> bool:
        view = self._view
        if await view.is_imsi(number):
            CONCEALED.labels("internal_id", "removed").inc()
        elif (
            view.af.pseudonyms
            and 1e7 <= number < 1e15  # a phone number has 8 to 15 digits
            and not _COUNTS_AND_CODES.fullmatch(member or "")
            and await view.is_bare_gpsi(str(int(number)))
        ):
            CONCEALED.labels("external_id", "removed").inc()
        else:
            return False
        return True


def _is_group_member(name: str) -> bool:
    """Whether a member for internal ids holds groups, as `interGroupId` and `interGrpId` do."""
    return _GROUP_OR_GRP in name.lower()


def _is_count_or_code(member: str, text: str) -> bool:
    return len(text) <= 20 and text.isalnum() and _COUNTS_AND_CODES.fullmatch(member) is not None


def _keep(result: dict[str, Any], key: str, value: Any) -> None:
    if value is not GONE:
        result[key] = value
