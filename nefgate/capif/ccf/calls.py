"""What a handler is given and what it returns. Handlers block, and run on a thread in one transaction."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import orjson
from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection

from nefgate.capif.ccf.keys import Keys
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.common.nesting import deeper_than
from nefgate.common.problems import Problem
from nefgate.files.patches import merge_patch

Json = dict[str, Any]
Model = TypeVar("Model", bound=BaseModel)

INVOKER = "INV"
MAX_DEPTH = 32


@dataclass(frozen=True, slots=True)
class Caller:
    id: str = ""
    role: str = ""
    """INV, AEF, APF or AMF for a certificate; invoker or provider for a credential."""
    enrolment: str = ""
    credential: str | None = None


@dataclass(frozen=True, slots=True)
class Answer:
    status: int
    document: Any = None
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Incoming:
    method: str
    path: str
    params: Mapping[str, str]
    query: Mapping[str, str]
    headers: Mapping[str, str]
    body: bytes
    fingerprint: str | None
    """Of the client certificate, which the TLS handshake has verified."""

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()


@dataclass(slots=True)
class Call:
    request: Incoming
    db: Connection
    settings: CcfSettings
    keys: Keys
    caller: Caller = Caller()

    def read(self, model: type[Model], patching: Json | None = None) -> Model:
        """The body. That of a PATCH is first merged into `patching`."""
        is_patch = self.request.method == "PATCH"
        expected = "application/merge-patch+json" if is_patch else "application/json"
        if self.request.media_type != expected:
            raise Problem(415, "UNSUPPORTED_MEDIA_TYPE", f"Send the body as {expected}.")
        try:
            document = orjson.loads(self.request.body)
        except orjson.JSONDecodeError as error:
            raise Problem(400, "INVALID_JSON", f"The body is not JSON: {error}.") from None
        if not isinstance(document, dict) or deeper_than(document, MAX_DEPTH):
            raise Problem(400, "INVALID_BODY", f"Send a JSON object of at most {MAX_DEPTH} levels.")
        try:
            return model.model_validate(merge_patch(patching, document) if is_patch else document)
        except ValidationError as error:
            invalid = [
                ("".join(f"/{step}" for step in fault["loc"]), fault["msg"].removeprefix("Value error, "))
                for fault in error.errors()[:20]
            ]
            raise Problem(400, "INVALID_BODY", ": ".join(invalid[0]), invalid=invalid) from None

    def required(self, parameter: str) -> str:
        if not (value := self.request.query.get(parameter)):
            detail = f"The query parameter {parameter} is required."
            raise Problem(400, "INVALID_QUERY", detail, invalid=[(parameter, "required")])
        return value

    def created(self, document: Json, child: str | None = None) -> Answer:
        location = self.settings.public_url + self.request.path + (f"/{child}" if child else "")
        return Answer(201, document, {"location": location})


def new_id(role: str = "") -> str:
    """Shaped like OpenCAPIF's, as providers tell a certificate's role by the start of its name."""
    return role + secrets.token_hex(15)
