"""How the gateway proves who it is to an `http` backend: fixed headers, or an OAuth 2.0 token."""

import asyncio
import re
import time
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import AfterValidator, Field, SecretStr, model_validator

from nefgate.common.client_login import signed_in
from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.files.errors import SettingError
from nefgate.files.fields import EndpointUrl, Secret, Section
from nefgate.gateway.outbound import Client, OutboundError, Transport

events = Events(__name__)

RETRY_SECONDS = 1
ASSUMED_LIFETIME = 60
_TOKEN = re.compile(r"[!-~]{1,16384}")
_ERRORS = (  # RFC 6749 5.2. Any other text might quote the secret.
    *("invalid_request", "invalid_client", "invalid_grant", "invalid_scope"),
    *("unauthorized_client", "unsupported_grant_type"),
)
_FRAMING = ("host", "content-length", "transfer-encoding", "connection", "upgrade")


def _sendable(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, value in headers.items():
        if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) or name.lower() in _FRAMING:
            raise ValueError(f"{name!r} is not the name of a header that can be set")
        if not re.fullmatch(r"[\t -~]*", value.get_secret_value()):
            raise ValueError(f"the value of {name} should be one line of ASCII")
    return headers


Headers = Annotated[dict[str, Secret], AfterValidator(_sendable)]


class OAuthSettings(Transport):
    token_url: EndpointUrl
    """The token endpoint of the server that the backend trusts."""
    client_id: str = Field(min_length=1)
    """The gateway's id there."""
    client_secret: Secret
    """Its secret."""
    auth_method: Literal["client_secret_basic", "client_secret_post"] = "client_secret_basic"
    """Whether the id and the secret go in the `Authorization` header or in the form."""
    scope: str | None = None
    """The scope to ask for."""
    parameters: dict[str, str] = Field({})
    """Further members of the form, such as `audience` or `resource`."""


class CredentialSettings(Section):
    headers: Headers = Field({})
    """Headers to add to every request, such as the gateway's own `Authorization`."""
    oauth: OAuthSettings | None = None
    """Get a bearer token with OAuth 2.0 client credentials, and renew it in time."""

    @model_validator(mode="after")
    def _one_authorization(self) -> Self:
        if self.oauth and "authorization" in map(str.lower, self.headers):
            raise ValueError("`oauth` sets Authorization: remove that from `headers`")
        return self


class Credential:
    def __init__(self, owner: str, settings: CredentialSettings, shared: Headers) -> None:
        """`owner` names it in the log. `shared` are the backend's headers, which these replace by name."""
        self._headers = {name.lower(): value for name, value in (*shared.items(), *settings.headers.items())}
        self.tokens = Tokens(owner, settings.oauth) if settings.oauth else None

    async def headers(self) -> dict[str, str]:
        """Raises a 503 `Problem` if no token can be had."""
        headers = {name: value.get_secret_value() for name, value in self._headers.items()}
        if self.tokens:
            headers["authorization"] = await self.tokens.authorization()
        return headers


class _NoToken(Exception):
    """The text says why, for the operator."""


class Tokens:
    """Keeps one token. Requests that need a new one wait for the same fetch."""

    def __init__(self, owner: str, settings: OAuthSettings) -> None:
        self._owner = owner
        self._settings = settings
        try:
            self.client = Client(settings)
        except SettingError as error:
            raise SettingError(str(error), "oauth", *error.keys) from None
        self._fetching = asyncio.Lock()
        self._authorization = ""
        self._renew_at = self._expires = self._dropped_at = 0.0

    async def authorization(self) -> str:
        now = time.monotonic()
        if now >= self._renew_at and not (self._fetching.locked() and now < self._expires):
            async with self._fetching:
                if time.monotonic() >= self._renew_at:
                    await self._renew()
        if time.monotonic() >= self._expires:
            detail = "The gateway could not get its own token for the network, and nothing was changed."
            raise Problem(
                503, "BACKEND_TOKEN_UNAVAILABLE", f"{detail} Try again shortly.", headers={"retry-after": "1"}
            )
        return self._authorization

    def refused(self, authorization: str) -> bool:
        """The backend answered 401 to this token. Returns whether another is worth trying."""
        if authorization != self._authorization or not self._expires:
            return True
        now = time.monotonic()
        if now < self._dropped_at + RETRY_SECONDS:
            return False  # it refuses new tokens too, so one for each request would only flood the issuer
        self._renew_at, self._expires, self._dropped_at = 0, 0, now
        return True

    async def _renew(self) -> None:
        asked = time.monotonic()
        try:
            token, lifetime = await self._fetch()
        except (OutboundError, _NoToken) as error:
            events.warning("%s got no token from its `oauth.token_url`: %s", self._owner, error)
            self._renew_at = time.monotonic() + RETRY_SECONDS
            return
        self._authorization = f"Bearer {token}"
        self._renew_at, self._expires = asked + 0.8 * lifetime, asked + lifetime

    async def _fetch(self) -> tuple[str, float]:
        url, headers, form = await asyncio.to_thread(_token_request, self._settings)  # the import is slow
        reply = await self.client.request("POST", url, headers, form.encode())
        try:
            answer = orjson.loads(reply.body)
        except ValueError:
            answer = None
        if not isinstance(answer, dict):
            raise _NoToken(f"it answered {reply.status} with no JSON object")
        if reply.status != 200:
            error = answer.get("error")
            raise _NoToken(f"it answered {reply.status} {error if error in _ERRORS else ''}".rstrip())
        token = answer.get("access_token")
        if not (isinstance(token, str) and _TOKEN.fullmatch(token)):
            raise _NoToken("its answer has no usable `access_token`")
        if str(answer.get("token_type", "bearer")).lower() != "bearer":
            raise _NoToken("its `token_type` is not Bearer")
        return token, _lifetime(answer.get("expires_in"))


def _token_request(settings: OAuthSettings) -> tuple[str, dict[str, str], str]:
    from authlib.oauth2.rfc6749.parameters import prepare_token_request  # type: ignore[import-untyped]

    form = prepare_token_request("client_credentials", **{"scope": settings.scope, **settings.parameters})
    headers, form = signed_in(form, settings.client_id, settings.client_secret, settings.auth_method)
    return settings.token_url, headers, form


def _lifetime(expires_in: Any) -> float:
    """Some issuers send the number as text."""
    text = str(expires_in).partition(".")[0]
    return int(text) if re.fullmatch(r"[1-9][0-9]{0,9}", text) else ASSUMED_LIFETIME
