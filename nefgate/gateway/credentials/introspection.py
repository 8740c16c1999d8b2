"""Asking an issuer what a token is worth (RFC 7662). Without a clear yes, the token is refused."""

import asyncio
import math
import re
import time
from typing import Any

from authlib.oauth2.rfc7009.parameters import prepare_revoke_token_request  # type: ignore[import-untyped]
from prometheus_client import Counter

from nefgate.capif.introspected import introspected_claims
from nefgate.capif.tokens import Claims, Rules, TokenError
from nefgate.common.background import Background
from nefgate.common.cache import BoundedCache
from nefgate.common.client_login import signed_in
from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.gateway.credentials import refusals
from nefgate.gateway.credentials.issuer_client import IssuerClient
from nefgate.gateway.credentials.issuers import FETCH_TIMEOUT, FetchError
from nefgate.gateway.credentials.lookup_budget import LookupBudget
from nefgate.gateway.credentials.settings import IntrospectionSettings

events = Events(__name__)

AT_ONCE = 8
REMEMBERED = 20_000
PAUSE_SECONDS = 1
"""How long the issuer is left alone after it failed on a token that was good."""
_TOKEN = re.compile(r"[!-~]{1,16384}")

LOOKUPS = Counter(
    "nefgate_token_introspections_total", "Tokens that an issuer was to be asked about.", ["outcome"]
)
_ACCEPTED, _REFUSED, _FAILED, _HELD_BACK = map(LOOKUPS.labels, ("accepted", "refused", "failed", "held_back"))


class Introspector:
    """The caller remembers accepted tokens until their `expires`. Refused ones are remembered here."""

    def __init__(
        self,
        name: str,
        settings: IntrospectionSettings,
        rules: Rules,
        client: IssuerClient,
        background: Background,
        *,
        has_keys: bool,
    ) -> None:
        self.has_keys = has_keys
        """The issuer's JWTs are verified with its keys, and not sent here."""
        self.name = name
        self.settings = settings
        self.rules = rules
        self._client = client
        self._background = background
        self._budget = LookupBudget(settings.max_refused_per_second)
        self._turns = asyncio.Semaphore(AT_ONCE)
        self._asking: dict[bytes, asyncio.Task[None]] = {}
        self._answers = BoundedCache[bytes, Claims | tuple[type[TokenError], str]](REMEMBERED, time.time)
        self._once_good = BoundedCache[bytes, bool](REMEMBERED)
        """These are asked about again outside the budget, so a flood cannot lock out those who are in."""
        self._failed = -math.inf
        self._error: str | None = None

    def status(self) -> dict[str, Any]:
        return {"name": self.name, "error": self._error}

    async def claims(self, token: str, digest: bytes, source: str) -> Claims:
        """Raises `TokenError`, or a 503 `Problem` if the issuer's word cannot be had."""
        if not _TOKEN.fullmatch(token):
            raise TokenError("The token is malformed.")
        if self._answers.get(digest) is None:
            await asyncio.wait([self._asking.get(digest) or self._begin(token, digest, source)])
        if (answer := self._answers.get(digest)) is None:
            raise refusals.not_introspected()
        if isinstance(answer, Claims):
            return answer
        kind, message = answer
        raise kind(message)

    def _begin(self, token: str, digest: bytes, source: str) -> asyncio.Task[None]:
        if time.monotonic() - self._failed < PAUSE_SECONDS:
            raise refusals.not_introspected()
        give_back = None
        if not self._once_good.get(digest) and not (give_back := self._budget.spend(source)):
            raise self._held_back()

        async def look_up() -> None:
            try:
                if await self._look_up(token, digest) and give_back:
                    give_back()
            finally:
                del self._asking[digest]

        # A task of its own, so that a caller who hangs up does not fail others with the same token.
        task = self._asking[digest] = self._background.spawn(look_up())
        return task

    def _held_back(self) -> Problem:
        _HELD_BACK.inc()
        events.warning("too many false tokens: %s is not asked about some new ones", self.name)
        return refusals.too_many_lookups(self._budget.seconds_left())

    async def _look_up(self, token: str, digest: bytes) -> bool:
        try:
            async with asyncio.timeout(FETCH_TIMEOUT), self._turns:
                answer = await self._ask(token)
        except (FetchError, TimeoutError) as error:
            _FAILED.inc()
            self._error = str(error) or "no answer in time"
            # A stranger could pick a token that the issuer fails on. The budget bounds those.
            if self._once_good.get(digest):
                self._failed = time.monotonic()
            events.warning("cannot introspect tokens at %s: %s", self.name, self._error)
            return False
        self._error = None
        until = time.time() + self.settings.cache
        try:
            claims = introspected_claims(answer, self.rules, until)
        except TokenError as error:
            _REFUSED.inc()
            self._once_good.discard(digest)
            self._answers.put(digest, (type(error), str(error)), until)
            return False
        _ACCEPTED.inc()
        self._once_good.put(digest, True)
        self._answers.put(digest, claims, claims.expires)
        return True

    async def _ask(self, token: str) -> dict[str, Any]:
        settings = self.settings
        url = settings.url or await self._client.endpoint("introspection_endpoint")
        # Revocation and introspection have the same form, and Authlib builds both with this.
        form, _ = prepare_revoke_token_request(token, "access_token")
        headers, form = signed_in(form, settings.client_id, settings.client_secret, settings.auth_method)
        answer = await self._client.request(url, headers, form)
        if answer.status != 200:
            advice = "; check client_id, client_secret and auth_method" if answer.status in (401, 403) else ""
            raise FetchError(f"the answer was {answer.status}{advice}")
        if not isinstance(document := answer.json(), dict) or not isinstance(document.get("active"), bool):
            raise FetchError("the answer is not JSON with `active` true or false")
        return document
