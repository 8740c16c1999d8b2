"""The console's form: what the policy in force says to a request that is never sent."""

import asyncio
import re
from typing import Any

from starlette.requests import Request

from nefgate.common.bodies import read_request
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.inspection.parsing import parse
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.policy_tools.explain import explain
from nefgate.gateway.server.settings import RequestSettings

MAX_BYTES = 64 * 1024
MAX_CHECKS = 200
MAX_AT_ONCE = 2
_ORIGIN = re.compile(r"^https?://[^/?]*")


class Explainer:
    """It is given no resolver, so it cannot tell a SUPI, who is a subscriber, or which names go together."""

    def __init__(
        self,
        catalogue: Catalogue,
        served: ServedApis,
        policies: PolicySource,
        limits: RequestSettings,
        path_prefix: str,
    ) -> None:
        self._catalogue = catalogue
        self._served = served
        self._policies = policies
        self._limits = limits
        self._path_prefix = path_prefix
        self._running = asyncio.Semaphore(MAX_AT_ONCE)

    async def answer(self, request: Request) -> dict[str, Any]:
        question = await self._read(request)
        if self._running.locked():
            detail = "Other requests are being explained. Try again shortly."
            raise Problem(503, "CONSOLE_UNAVAILABLE", detail, headers={"retry-after": "1"})
        async with self._running:
            return await asyncio.to_thread(self._explain, question)

    async def _read(self, request: Request) -> dict[str, Any]:
        # No form on another site can send this type.
        if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            raise Problem(415, "UNSUPPORTED_MEDIA_TYPE", "Send the question as application/json.")
        limits = self._limits
        advice = "For a larger one, use `nefgate policy explain`."
        body = await read_request(request, MAX_BYTES, limits.body_timeout, advice)
        if not isinstance(question := parse(body, limits.max_depth), dict):
            raise Problem(400, "INVALID_BODY", "Send the question as a JSON object.")
        return question

    def _explain(self, question: dict[str, Any]) -> dict[str, Any]:
        policy = self._policies.current
        if isinstance(path := question.get("path"), str):
            path = _ORIGIN.sub("", path).removeprefix(self._path_prefix)
            question["path"] = "/" + path.removeprefix("/")
        answer = explain(policy, self._catalogue, question)
        if answer["verdict"] == "invalid":
            return answer
        if answer["api"] not in self._served:
            reason = f"404: No backend serves {answer['api']} here."
            return {
                "verdict": "invalid",
                "cause": "API_NOT_FOUND",
                "reason": reason,
                "checks": [],
                "notes": [],
            }
        # The check that refuses is the last.
        checks = answer["checks"]
        if len(checks) > MAX_CHECKS:
            answer["notes"].append(f"These are the last {MAX_CHECKS} of {len(checks)} checks.")
        return answer | {"file": policy.path.name, "checks": checks[-MAX_CHECKS:]}
