"""Making sense of a backend's reply. What is harmless passes; the rest is refused with its reason."""

from codecs import BOM_UTF8
from typing import Any

import orjson

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends import headers
from nefgate.gateway.backends.locations import created_path, mend_own_link
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.outbound import credential_refused, invalid_reply
from nefgate.gateway.resources.adoption import LINK_MEMBERS

events = Events(__name__)

_NOT_JSON = object()
_WORDS_FOR_DONE = (b"true", b"ok", b"deleted", b"created", b"success")


def digest(exchange: Exchange, reply: Reply, body: bytes) -> Reply:
    """A reply of our own to work on, since a plugin may hand over a document that it keeps.

    `body` is the reply's content. Sets `exchange.resource` if a resource was created.
    """
    if reply.status in (401, 407):
        _report(exchange, reply.status, "refusing the gateway's credential: check `headers` or `oauth`")
        raise credential_refused()
    if not 200 <= reply.status <= 599:
        raise _unusable(exchange, reply.status, "a status that HTTP does not have")
    result = Reply(reply.status, headers=headers.from_backend(reply.headers))
    body = b"" if reply.status in (204, 304) else body.removeprefix(BOM_UTF8).strip()
    parsed = _parse(body) if body else None
    if isinstance(parsed, dict | list):
        result.document = parsed
    if result.status >= 400:
        _report(exchange, result.status, f"with {_describe(body, parsed)}", routine=result.status < 500)
    if result.status >= 300:
        return result
    is_create = exchange.operation.creates and exchange.method == "POST"
    if is_create:
        _find_created(exchange, result)
    if result.document is None:
        _without_document(exchange, result, body, parsed)
    elif exchange.operation.lists and isinstance(result.document, list):
        for item in result.document:
            mend_own_link(exchange.backend_path, item)
    elif exchange.operation.template.endswith("}") and not is_create:
        mend_own_link(exchange.backend_path.rpartition("/")[0], result.document)
    return result


def _find_created(exchange: Exchange, reply: Reply) -> None:
    location, document = reply.headers.pop("location", None), reply.document
    path = created_path(
        exchange.operation, exchange.backend_path, reply.status, location, document, exchange.document
    )
    if path is None:
        return
    exchange.resource = reply.headers["location"] = path
    if reply.status != 202:
        reply.status = 201
    for name in LINK_MEMBERS if isinstance(document, dict) else ():
        if isinstance(document.get(name), str):
            document[name] = path


def _without_document(exchange: Exchange, reply: Reply, body: bytes, parsed: Any) -> None:
    """A 2xx whose body is no JSON object or array."""
    is_empty = parsed is None or parsed == ""
    if exchange.method == "GET":
        if is_empty and exchange.operation.lists:
            reply.status, reply.document = 200, []  # Go writes an empty list as null
        elif body:
            raise _unusable(exchange, reply.status, _describe(body, parsed))
        return
    if not is_empty and body.strip(b'".').lower() not in _WORDS_FOR_DONE:
        # A proxy's sign-in page comes with 200 too. Only a new resource's link proves that work was done.
        if not (exchange.operation.creates and reply.status == 201 and "location" in reply.headers):
            raise _unusable(exchange, reply.status, _describe(body, parsed))
        _report(exchange, reply.status, f"with {_describe(body, parsed)}, which was left out")
    if reply.status == 200:
        reply.status = 204


def _parse(body: bytes) -> Any:
    try:
        document = orjson.loads(body)
        if len(body) > 500 and body.count(b"[") + body.count(b"{") > 250:
            orjson.dumps(document)  # it reads deeper nesting than it writes
    except (ValueError, TypeError):
        return _NOT_JSON
    return document


def _describe(body: bytes, parsed: Any) -> str:
    """What kind of body it is, in words of ours: its own text may name a subscriber."""
    if not body:
        return "no body"
    if isinstance(parsed, dict | list):
        return "a JSON body"
    if parsed is not _NOT_JSON:
        return "JSON that is neither an object nor an array"
    if body.startswith(b"<"):
        return "an HTML or XML page"
    return "JSON that is broken or nested too deeply" if body[:1] in b"{[" else "text that is not JSON"


def _unusable(exchange: Exchange, status: int, what: str) -> Problem:
    _report(exchange, status, f"with {what}")
    return invalid_reply(f"answered with {what}")


def _report(exchange: Exchange, status: int, how: str, *, routine: bool = False) -> None:
    operation = exchange.operation
    facts = (exchange.incoming.backend, status, operation.api.name, operation.name, how)
    emit = events.info if routine else events.warning
    emit("backend %s answered %d to %s %s, %s (request %s)", *facts, exchange.request_id, key=facts)
