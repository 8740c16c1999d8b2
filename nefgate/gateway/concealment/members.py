"""Members that name a UE or a group, on their way to an AF."""

import re
from typing import Any

from nefgate.common.events import Events
from nefgate.gateway.catalogue.identifiers import INTERNAL
from nefgate.gateway.catalogue.roles import UE_FORMS, Role
from nefgate.gateway.catalogue.sites import sibling
from nefgate.gateway.concealment import ims
from nefgate.gateway.concealment.scanner import CONCEALED
from nefgate.gateway.concealment.view import View
from nefgate.policies.request import Kind

events = Events(__name__)

# These APIs have the members `msisdn` and `externalId`, where the others have `gpsi`.
_APIS_WITHOUT_GPSI = frozenset(
    {
        "3gpp-cp-parameter-provisioning",
        "3gpp-device-triggering",
        "3gpp-ecr-control",
        "3gpp-monitoring-event",
        "3gpp-network-parameter-configuration",
        "3gpp-nidd",
        "3gpp-ueid",
    }
)
_PREFIXES = {"msisdn": "msisdn-", "external_id": "extid-"}
_IMSI = re.compile(r"[0-9]{5,15}")


async def conceal_external(view: View, owner: dict[str, Any], key: str, role: Role, value: Any) -> None:
    """Write a member for external identifiers into `owner`, as far as the AF may know them."""
    for item in value if isinstance(value, list) else [value]:
        await view.pause_if_due()
        if role.name == "ims_id" and isinstance(item, str):
            if await ims.may_read(view, item):
                _put(owner, key, item, many=isinstance(value, list))
            continue
        if (external := await external_for(view, role, item)) is None:
            continue
        try:
            member, spelt = key, role.spell(external, item)
        except ValueError:
            # It does not fit this member: a pseudonym moves from `msisdn` to `externalId`, for example.
            other = sibling(key)
            member, spelt = (other, _without_prefix(external)) if other else ("gpsi", external)
        _put(owner, member, spelt, many=isinstance(value, list))


async def map_internal(view: View, owner: dict[str, Any], value: Any) -> None:
    """Write the external counterpart of a member such as `supi` into `owner`."""
    many = isinstance(value, list)
    for item in value if many else [value]:
        await view.pause_if_due()
        text = f"imsi-{item:015}" if type(item) is int else item
        if isinstance(text, str) and _IMSI.fullmatch(text):
            text = f"imsi-{text}"
        if not (isinstance(text, str) and INTERNAL.fullmatch(text)):
            CONCEALED.labels("internal_id", "removed").inc()
            events.info("a member for internal ids in %s holds none, and was left out", view.api)
        elif external := await view.external_id_of(text, "extid-" if view.api == "3gpp-ueid" else ""):
            if external.startswith("extgroupid-"):
                member, external = "externalGroupId", _without_prefix(external)
            elif view.api in _APIS_WITHOUT_GPSI:
                member = "msisdn" if external.startswith("msisdn-") else "externalId"
                external = _without_prefix(external)
            else:
                member = "gpsi"
            _put(owner, f"{member}s" if many else member, external, many)


async def external_for(view: View, role: Role, item: Any) -> str | None:
    """The external identifier that the AF gets for `item`, or None if it gets none.

    Every form is tried, since a backend may put an external id, or even a SUPI, in `msisdn`.
    """
    text = str(item).removeprefix("+") if isinstance(item, str | int) else ""
    for form in UE_FORMS if role.kind is Kind.UE else (role,):
        try:
            external = form.read(text)
        except ValueError:
            continue
        if not INTERNAL.fullmatch(text):
            return await view.shown(external)
    if not INTERNAL.fullmatch(text):
        CONCEALED.labels("external_id", "removed").inc()
        events.warning("an identifier in a document of %s is malformed, and was left out", view.api)
        return None
    external = await view.external_id_of(text, _PREFIXES.get(role.name, ""))
    if not external:
        return None
    is_group, wants_group = external.startswith("extgroupid-"), role.kind is Kind.GROUP
    return external if is_group == wants_group else None


def _without_prefix(external: str) -> str:
    return external.partition("-")[2]


def _put(owner: dict[str, Any], member: str, value: str, many: bool) -> None:
    if not many:
        owner.setdefault(member, value)
    elif isinstance(values := owner.setdefault(member, []), list):
        values.append(value)
