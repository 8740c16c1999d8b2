"""The token endpoint: OAuth 2.0 client credentials, with the client known by its certificate."""

import logging
import secrets
import time
from typing import Any
from urllib.parse import parse_qsl

import jwt
from authlib.oauth2 import rfc6749 as oauth  # type: ignore[import-untyped]
from authlib.oauth2.rfc6749.requests import BasicOAuth2Payload  # type: ignore[import-untyped]
from authlib.oauth2.rfc6750 import BearerTokenGenerator  # type: ignore[import-untyped]

from nefgate.capif.ccf import contexts
from nefgate.capif.ccf.bans import Bans
from nefgate.capif.ccf.calls import INVOKER, Answer, Call, Json
from nefgate.capif.ccf.parties import as_thumbprint
from nefgate.capif.scope import format_scope, parse_scope

# At DEBUG, Authlib logs every token it issues.
logging.getLogger("authlib").setLevel(logging.INFO)

_FORM = "application/x-www-form-urlencoded"
_BY_CERTIFICATE = "tls_client_auth"


def answer_token_request(call: Call) -> Answer:
    server = _Server(call)
    try:
        answer: Answer = server.create_token_response(_form(call))
    except oauth.OAuth2Error as error:
        answer = server.handle_error_response(None, error)
    return answer


def _form(call: Call) -> dict[str, str]:
    """Authlib refuses to quote some characters in an error, so no description repeats the caller's text."""
    if call.request.media_type != _FORM:
        raise oauth.InvalidRequestError(f"Send the parameters as {_FORM}.")
    try:
        pairs = parse_qsl(call.request.body.decode(), max_num_fields=20)
    except ValueError:
        raise oauth.InvalidRequestError("The body is not a form in UTF-8.") from None
    if len(form := dict(pairs)) != len(pairs):
        raise oauth.InvalidRequestError("A parameter is repeated.")
    if "grant_type" not in form or "client_id" not in form:
        raise oauth.InvalidRequestError("grant_type and client_id are required.")
    if form["grant_type"] != _Grant.GRANT_TYPE:
        raise oauth.OAuth2Error("Use grant_type=client_credentials.", error="unsupported_grant_type")
    if "resOwnerId" in form:
        raise oauth.InvalidRequestError("This core issues no tokens on behalf of a resource owner.")
    return form


class _Invoker(oauth.ClientMixin):  # type: ignore[misc]
    def __init__(self, call: Call) -> None:
        self._call = call

    def check_endpoint_auth_method(self, method: str, endpoint: str) -> bool:
        return method == _BY_CERTIFICATE

    def check_grant_type(self, grant_type: str) -> bool:
        if Bans(self._call.db, self._call.caller.id).whole:
            raise oauth.UnauthorizedClientError("The operator has revoked this invoker.")
        return True

    def get_allowed_scope(self, scope: str | None) -> str:
        """No scope asks for the whole context. One that exceeds it is refused rather than trimmed."""
        allowed: dict[str, set[str]] = {}
        for grant in contexts.granted(self._call.db, self._call.caller.id):
            if grant.method == "OAUTH":
                allowed.setdefault(grant.aef_id, set()).add(grant.api_name)
        if not allowed:
            raise oauth.InvalidScopeError("First PUT a security context that selects OAUTH for an API.")
        if scope is None:
            return format_scope(allowed)
        if not (wanted := parse_scope(scope)):
            raise oauth.InvalidScopeError("Write the scope as 3gpp#AEF_ID:API_NAME,API_NAME.")
        if not all(names <= allowed.get(aef_id, set()) for aef_id, names in wanted.items()):
            raise oauth.InvalidScopeError(
                "The scope names an API for which the security context has no OAUTH."
            )
        return format_scope(wanted)


class _Grant(oauth.ClientCredentialsGrant):  # type: ignore[misc]
    TOKEN_ENDPOINT_AUTH_METHODS = (_BY_CERTIFICATE,)


class _Server(oauth.AuthorizationServer):  # type: ignore[misc]
    """Lives for one request, as it reads that request's transaction."""

    def __init__(self, call: Call) -> None:
        super().__init__()
        self._call = call
        self.register_grant(_Grant)
        self.register_client_auth_method(_BY_CERTIFICATE, self._authenticate)
        self.register_token_generator(
            "default", BearerTokenGenerator(self._sign, None, call.settings.token_lifetime)
        )

    def query_client(self, client_id: str) -> _Invoker | None:
        caller, named = self._call.caller, self._call.request.params["invoker"]
        return _Invoker(self._call) if caller.role == INVOKER and client_id == caller.id == named else None

    def create_oauth2_request(self, form: dict[str, str]) -> Any:
        request = oauth.OAuth2Request("POST", self._call.settings.public_url)
        request.payload = BasicOAuth2Payload(form)
        return request

    def handle_response(self, status: int, body: Json, headers: list[tuple[str, str]]) -> Answer:
        return Answer(status, body, {name.lower(): value for name, value in headers})

    def save_token(self, token: Json, request: Any) -> None:
        """Tokens are self-contained, so none is kept."""

    def send_signal(self, name: str, *args: Any, **kwargs: Any) -> None:
        """Nothing listens to Authlib's signals."""

    def _authenticate(self, _query_client: object, request: Any) -> _Invoker:
        if not (client := self.query_client(request.payload.client_id)):
            raise oauth.InvalidClientError(
                "Present the certificate of the invoker in client_id and the path."
            )
        return client

    def _sign(self, *, scope: str, **_grant: object) -> str:
        call, now = self._call, int(time.time())
        # No `aud`: the scope names the AEFs, and OpenCAPIF's SDK rejects a token that has one.
        claims: Json = {
            "iss": call.settings.public_url,
            "sub": call.caller.id,
            "client_id": call.caller.id,
            "scope": scope,
            "iat": now,
            "exp": now + call.settings.token_lifetime,
            "jti": secrets.token_hex(16),
        }
        if call.request.fingerprint:
            # So that an AEF can refuse the token once this certificate has been replaced.
            claims["client_certificate"] = thumbprint = as_thumbprint(call.request.fingerprint)
            if call.settings.bind_tokens:
                claims["cnf"] = {"x5t#S256": thumbprint}
        return jwt.encode(claims, call.keys.signing_key, "RS256", {"kid": call.keys.key_id})
