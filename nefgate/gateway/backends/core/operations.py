"""The operations that every API with resources has: create, list, read, replace, patch and delete."""

import secrets
import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from urllib.parse import parse_qs

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.files.patches import merge_patch
from nefgate.gateway.backends.core.lifecycle import Lifecycle
from nefgate.gateway.backends.core.procedures.base import Procedure
from nefgate.gateway.backends.core.procedures.members import (
    allow_only,
    check_shape,
    keep_fixed,
    negotiate,
)
from nefgate.gateway.backends.core.procedures.patches import apply_steps
from nefgate.gateway.backends.core.procedures.shared_rules import own_rules
from nefgate.gateway.backends.core.reconciler import Reconciler
from nefgate.gateway.backends.core.records import Record, not_found
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation.formats import FEATURES
from nefgate.gateway.validation.shapes import Object

MAX_LISTED = 10_000


class Operations:
    def __init__(self, procedure: Procedure, lifecycle: Lifecycle, reconciler: Reconciler) -> None:
        self.procedure = procedure
        self._lifecycle = lifecycle
        self._reconciler = reconciler
        self._records = procedure.tools.records
        self._allowed = procedure.members - procedure.dialect.unsupported

    async def handle(self, call: Call) -> Reply:
        if reply := await self.procedure.act(call, self):
            return reply
        ids = list(call.params.values())[1:] if self.procedure.af_in_path else list(call.params.values())
        if not ids:
            return await (self.create(call) if call.method == "POST" else self._list(call))
        if call.method == "GET":
            record = await self.find(call, ids[0])
            return Reply(200, _application(record, ids[1]) if ids[1:] else record.document)
        async with self.locked(call, ids[0]) as record:
            if ids[1:]:
                return await self._change_application(call, record, ids[1])
            if call.method == "DELETE":
                return await self.delete(record)
            if call.method == "PUT":
                return await self.update(call, record, call.document)
            if isinstance(call.document, list):
                await self.update(call, record, self._patched(record.document, apply_steps, call))
                return Reply(204)
            return await self.update(
                call, record, self._patched(record.document, self.procedure.patched, call)
            )

    @asynccontextmanager
    async def locked(self, call: Call, resource: str) -> AsyncIterator[Record]:
        """Hold it for `update` and `delete`."""
        # Check the owner before taking the lock, so that an AF cannot block another AF's resource.
        await self.find(call, resource)
        async with self._reconciler.lock(resource):
            yield await self.find(call, resource)

    async def find(self, call: Call, resource: str) -> Record:
        record = await self._records.get(resource)
        if record is None or not record.visible or (record.af, record.api) != (call.af, call.api):
            raise not_found()
        return record

    async def _list(self, call: Call) -> Reply:
        selected = self.procedure.selector(parse_qs(call.query))
        documents = await self._records.visible(call.api, call.af, selected, MAX_LISTED + 1)
        if len(documents) > MAX_LISTED:
            raise Problem(
                403,
                "LIST_TOO_LONG",
                f"The list would hold over {MAX_LISTED} resources. Read them by their URLs.",
            )
        return Reply(200, documents)

    def _accepted(self, record: Record, sent: Json, features: str) -> Json:
        """The document to store: the AF's members, checked, with our `self` and the agreed features."""
        procedure = self.procedure
        ours = {"self": procedure.path(record), procedure.features_member: features}
        document = {
            name: value
            for name, value in sent.items()
            if value is not None and name not in ours and name not in procedure.read_only
        }
        allow_only(document, self._allowed)
        document = {name: value for name, value in document.items() if name in self._allowed}
        procedure.check_members(document)
        if not procedure.has_self:
            del ours["self"]
        return document | ours

    async def create(self, call: Call) -> Reply:
        procedure = self.procedure
        record = Record(str(uuid.uuid4()), call.api, call.af, secrets.token_urlsafe(18))
        offered = call.document.get(procedure.features_member)
        check_shape(
            Object({procedure.features_member: FEATURES}), pick(call.document, procedure.features_member)
        )
        features = negotiate(offered, procedure.features, procedure.dialect.unsupported_features)
        plan = await procedure.plan(call, record, self._accepted(record, call.document, features))
        async with own_rules(procedure.tools, record, plan.pieces):
            answer = await self._lifecycle.create(
                record, plan, lambda answer: procedure.check(record, plan, answer)
            )
        reply = await procedure.reply(record, plan, answer, 201)
        if reply.status == 201:
            reply.headers["location"] = procedure.path(record)
        return reply

    def _patched(self, old: Json, patch: Callable[..., Json], call: Call, model: str | None = None) -> Json:
        document = patch(old, call.document)
        self.procedure.check_patched(document, model)
        return document

    async def update(self, call: Call, record: Record, sent: Json) -> Reply:
        procedure = self.procedure
        document = self._accepted(record, sent, record.document[procedure.features_member])
        keep_fixed(record.document, document, procedure.fixed)
        plan = await procedure.plan(call, record, document)
        async with own_rules(procedure.tools, record, plan.pieces):
            answer = await self._lifecycle.update(
                record, plan, lambda answer: procedure.check(record, plan, answer)
            )
        return await procedure.reply(record, plan, answer, 200)

    async def delete(self, record: Record) -> Reply:
        report = self.procedure.last_report(record, await self._lifecycle.delete(record))
        return Reply(200, report) if report else Reply(204)

    async def _change_application(self, call: Call, record: Record, name: str) -> Reply:
        """PfdManagement's applications are the only resources within another."""
        old = _application(record, name)
        applications = dict(record.document["pfdDatas"])
        if call.method == "DELETE":
            del applications[name]
        else:
            applications[name] = (
                call.document if call.method == "PUT" else self._patched(old, merge_patch, call, "PfdData")
            )
        if not applications:
            reply = await self.delete(record)
            await self.procedure.tools.forget(record.af, self.procedure.path(record))
            return reply
        await self.update(call, record, record.document | {"pfdDatas": applications})
        return Reply(204) if call.method == "DELETE" else Reply(200, _application(record, name))


def _application(record: Record, name: str) -> Json:
    if name not in record.document["pfdDatas"]:
        raise not_found()
    found: Json = record.document["pfdDatas"][name]
    return found
