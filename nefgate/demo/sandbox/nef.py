"""A simulated NEF: it stores the resources of any API in the catalogue, and acts on no network."""

import asyncio
import sqlite3
import uuid
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import jsonpatch
import orjson
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.common.sqlite import connect
from nefgate.demo.sandbox.bodies import received
from nefgate.files.patches import merge_patch
from nefgate.gateway.catalogue.model import JSON_PATCH, Catalogue, Operation

MAX_RESOURCES = 10_000
NOTICE = "The sandbox NEF is a simulator. It accepted this operation and carried nothing out."


class SandboxNef:
    """An ASGI application."""

    def __init__(self, catalogue: Catalogue, database: Path) -> None:
        self._catalogue = catalogue
        self._database = database
        self._turn = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        try:
            operation, params = self._catalogue.resolve(request.method, scope["raw_path"].decode())
            request = await received(request)
            document = orjson.loads(await request.body() or b"null")
            async with self._turn:
                reply = await asyncio.to_thread(self._transact, operation, params, document, request)
        except orjson.JSONDecodeError:
            reply = Reply.from_problem(Problem(400, "INVALID_MSG_FORMAT", "Send JSON."))
        except Problem as problem:
            reply = Reply.from_problem(problem)
        response = Response(
            reply.content(), reply.status, {"content-type": "application/json", **reply.headers}
        )
        await response(scope, receive, send)

    def _transact(
        self, operation: Operation, params: Mapping[str, str], document: Any, request: Request
    ) -> Reply:
        with closing(connect(self._database, timeout=5)) as db, db:
            db.execute("BEGIN")
            db.execute("CREATE TABLE IF NOT EXISTS resources (path TEXT PRIMARY KEY, parent TEXT, body BLOB)")
            return _carry_out(_Shelf(db), operation, operation.path(params), document, request)


class _Shelf:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def find(self, path: str) -> Any:
        row = self._db.execute("SELECT body FROM resources WHERE path = ?", [path]).fetchone()
        return row and orjson.loads(row[0])

    def under(self, path: str) -> list[Any]:
        rows = self._db.execute("SELECT body FROM resources WHERE parent = ? ORDER BY rowid", [path])
        return [orjson.loads(body) for (body,) in rows]

    def save(self, path: str, document: Any) -> Any:
        if not isinstance(document, dict):
            raise Problem(400, "INVALID_MSG_FORMAT", "A resource is a JSON object.")
        if (
            self._db.execute("SELECT count(*) FROM resources WHERE path != ?", [path]).fetchone()[0]
            >= MAX_RESOURCES
        ):
            raise Problem(500, "INSUFFICIENT_RESOURCES", "The simulator is full: delete some resources.")
        document = {**document, "self": path}
        row = [path, path.rpartition("/")[0], orjson.dumps(document)]
        self._db.execute(
            "INSERT INTO resources VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET body = excluded.body", row
        )
        return document

    def remove(self, path: str) -> None:
        self._db.execute("DELETE FROM resources WHERE path = ? OR instr(path, ?) = 1", [path, f"{path}/"])


def _carry_out(shelf: _Shelf, operation: Operation, path: str, document: Any, request: Request) -> Reply:
    if operation.lists:
        return Reply(200, shelf.under(path))
    if operation.verb == "call":
        return Reply(200, {"simulator": NOTICE})
    if operation.method == "POST":
        path = f"{path}/sandbox-{uuid.uuid4().hex[:12]}"
    stored = shelf.find(path)
    if stored is None:
        if not operation.creates:
            raise Problem(404, "RESOURCE_NOT_FOUND", "The simulator holds no such resource.")
        return Reply(201, shelf.save(path, document), {"location": path})
    if operation.method == "GET":
        return Reply(200, stored)
    if operation.method == "DELETE":
        shelf.remove(path)
        return Reply(204)
    if operation.method == "PATCH":
        document = _patched(stored, document, request.headers.get("content-type", ""))
    return Reply(200, shelf.save(path, document))


def _patched(stored: Any, patch: Any, media_type: str) -> Any:
    if media_type != JSON_PATCH:
        return merge_patch(stored, patch)
    try:
        return jsonpatch.apply_patch(stored, patch)
    except (jsonpatch.JsonPatchException, jsonpatch.JsonPointerException, TypeError):
        raise Problem(400, "INVALID_MSG_FORMAT", "The patch does not apply to the resource.") from None
