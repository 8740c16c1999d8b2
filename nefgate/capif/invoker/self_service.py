"""An invoker's side of a nefgate gateway's own routes, and the `{afId}` placeholder that they fill."""

import json
import re
from urllib.parse import quote

import httpx

from nefgate.capif.invoker.errors import InvokerError
from nefgate.capif.invoker.folder import Record
from nefgate.capif.invoker.services import DiscoveredApi

ROOT = "/nefgate/v1"
ME = f"{ROOT}/me"

_IN_URL = re.compile(r"\{(?:afId|scsAsId)\}")
_IN_BODY = re.compile(rb'"\{(?:afId|scsAsId)\}"')


def is_own_route(target: str) -> bool:
    return f"/{target.lstrip('/')}".startswith(f"{ROOT}/")


def locate(
    record: Record, target: str, aef_id: str | None, api_root: str | None
) -> tuple[list[DiscoveredApi], str] | None:
    """An API whose credential will do, and the URL to call.

    These routes are not published, so they are looked for at the AEF that the invoker already uses.
    """
    known = [each for each in record.services if aef_id in (None, each.aef_id)]
    in_use = [each for each in known if each.api_id in record.context.get(each.aef_id, {})]
    if not (usable := in_use or [each for each in known if each.name.startswith("3gpp-")] or known):
        return None
    if len({each.roots for each in usable}) > 1 and len(aef_ids := {each.aef_id for each in usable}) > 1:
        raise InvokerError(f"there are several AEFs; choose one with --aef: {', '.join(sorted(aef_ids))}")
    first = usable[0]
    root = api_root.rstrip("/") if api_root else first.roots[0]
    return [each for each in usable if each.name == first.name], f"{root}/{target.lstrip('/')}"


def af_id_in(response: httpx.Response) -> str | None:
    """None if this is not the answer of a gateway's `/me`."""
    try:
        af_id = response.json()["afId"] if response.status_code == 200 else None
    except (ValueError, KeyError, TypeError):
        return None
    return af_id if isinstance(af_id, str) else None


def has_placeholder(target: str, content: bytes | None) -> bool:
    return not is_own_route(target) and bool(_IN_URL.search(target) or _IN_BODY.search(content or b""))


def fill_url(url: str, af_id: str) -> str:
    return _IN_URL.sub(quote(af_id, safe=""), url)


def fill_content(content: bytes, af_id: str) -> bytes:
    return _IN_BODY.sub(lambda _: json.dumps(af_id).encode(), content)
