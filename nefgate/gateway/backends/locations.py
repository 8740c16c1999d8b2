"""Which resource a backend's link means, however it is spelt.

A link may lack its scheme, be relative, or follow the backend's inner layout. Whatever it looks like,
the resource can only be reached at the collection's path plus an id, so the id is what is looked for.
"""

import re
from typing import Any
from urllib.parse import quote, unquote

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.catalogue.paths import PLAIN_SEGMENT, split_path
from nefgate.gateway.resources.adoption import LINK_MEMBERS

_AUTHORITY = re.compile(r"(?:[A-Za-z][\w+.-]*:)?//[^/]*|[\w.\[\]:-]+:\d+(?=/|$)", re.ASCII)
_PATH_MARKS = "!$&'()*+,;=:@%"


def path_in(collection: str, link: object, *, any_layout: bool = False) -> str | None:
    """The path in `collection` of the resource that `link` names, or None if it names none there.

    With `any_layout`, the last segment of a link that shows neither our API nor the collection is believed.
    """
    if not isinstance(link, str):
        return None
    parent, _, identifier = link.rpartition("/")
    if parent.endswith(collection) and PLAIN_SEGMENT.fullmatch(identifier):
        return f"{collection}/{identifier}"
    path = link.strip().strip("<>").partition("?")[0].partition("#")[0]
    if authority := _AUTHORITY.match(path):
        path = path[authority.end() :]
    theirs = [segment for segment in path.split("/") if segment not in ("", ".", "..")]
    ours = [unquote(segment) for segment in collection.split("/")[1:]]
    if not theirs or unquote(theirs[-1]) == ours[-1]:
        return None
    is_bare_id = len(theirs) == 1 and not path.startswith("/")
    if not is_bare_id and not _leads_to(ours, [unquote(segment) for segment in theirs[:-1]], any_layout):
        return None
    return _child(collection, quote(theirs[-1], _PATH_MARKS, errors="replace"))


def _leads_to(collection: list[str], parents: list[str], any_layout: bool) -> bool:
    api, _version, *below = collection
    if parents[-len(below) :] == below:
        return True
    if api in parents and len(parents) - parents.index(api) >= len(collection):
        return False  # a whole path of our API, to another AF's collection or to another one of this AF's
    return parents[-1:] == collection[-1:] or (any_layout and api not in parents)


def _child(collection: str, segment: str) -> str | None:
    try:
        split_path(f"/{segment}")
    except Problem:
        return None  # no request could name it
    return f"{collection}/{segment}"


def created_path(
    operation: Operation, collection: str, status: int, location: str | None, document: Any, sent: Any
) -> str | None:
    """Where a POST made its resource: by `Location`, else by the document's own link, else by its id.

    A member that only echoes the request says nothing: the AF may have named another's resource in it.
    """
    if path := path_in(collection, location, any_layout=status == 201):
        return path
    if not isinstance(document, dict):
        return None
    asked = sent if isinstance(sent, dict) else {}
    for name in LINK_MEMBERS:
        if document.get(name) != asked.get(name) and (path := path_in(collection, document.get(name))):
            return path
    for name in _id_members(operation) if status == 201 else ():
        if name not in asked and type(value := document.get(name)) in (str, int):
            return _child(collection, quote(str(value), "", errors="replace"))
    return None


def _id_members(operation: Operation) -> list[str]:
    """3GPP names a resource's id after the parameter in its path."""
    below = (other.segments for other in operation.api.operations)
    return [each[-1][1:-1] for each in below if each[:-1] == operation.segments and each[-1][0] == "{"]


def mend_own_link(collection: str, document: Any) -> None:
    """Spell a resource's own link as a path, which the register and concealment both understand."""
    for name in LINK_MEMBERS if isinstance(document, dict) else ():
        if path := path_in(collection, document.get(name)):
            document[name] = path
