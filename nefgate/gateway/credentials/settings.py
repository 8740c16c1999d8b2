"""An entry of `issuers:`."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nefgate.common.client_login import AuthMethod
from nefgate.common.proxy import ProxyUrl
from nefgate.files.fields import ExistingPath, Seconds, Secret, Section
from nefgate.files.hosts import is_loopback

Algorithm = Literal["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]


def web_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or "@" in parts.netloc:
        raise ValueError("write a URL such as https://host:port/path, without a user name")
    return url


def require_tls(key: str, url: str | None) -> None:
    parts = urlsplit(url or "")
    if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
        raise ValueError(
            f"use https for `{key}`: whoever can change this traffic can admit any caller. "
            "On a network that is protected in another way, set `allow_http: true`"
        )


WebUrl = Annotated[str, AfterValidator(web_url)]
_Name = Annotated[str, Field(min_length=1)]
_Names = Annotated[tuple[_Name, ...], Field(min_length=1)]
ClaimNames = Annotated[
    _Names,
    BeforeValidator(
        lambda names: [names] if isinstance(names, str) else names, json_schema_input_type=str | _Names
    ),
]


class TokenSettings(Section):
    """Where an issuer's keys come from, and what its tokens must say."""

    public_key: ExistingPath | None = None
    """A PEM file of one or more public keys or certificates. Reloaded when it changes."""
    jwks_url: WebUrl | None = None
    """The URL of the issuer's JWK Set."""
    allow_http: bool = False
    """Accept a plain HTTP URL that is not on loopback."""
    ca: ExistingPath | None = None
    """The CA that the issuer's server is checked against. By default, the system's."""
    proxy: ProxyUrl | None = None
    """An HTTP proxy for requests to the issuer: `http://[user:password@]host:port`."""
    issuer: str | None = None
    """If set, `iss` must be this."""
    audience: str | None = None
    """If set, `aud` must include this."""
    scope_claim: ClaimNames = ("scope",)
    """The claim that holds the grants, as text or a list: `scp`, `roles`, `realm_access.roles`. Those of
    several claims are added up."""
    invoker_claim: ClaimNames = ("client_id", "sub", "iss")
    """The claim that names the invoker, such as `azp`. Of several, the first that the token has."""
    algorithms: Annotated[tuple[Algorithm, ...], Field(min_length=1)] | None = None
    """Narrows the algorithms that the key's type allows."""
    leeway: Annotated[float, Field(ge=0, le=30, strict=True)] = 30
    """Seconds of clock difference tolerated in `exp`, `nbf` and `iat`; at most 30."""
    refresh_interval: Seconds = 300
    """Seconds between fetches of the keys."""
    cooldown: Seconds = 10
    """A token signed with an unknown key fetches the keys again, at most once in this many seconds."""
    max_stale: Seconds = 86400
    """Seconds for which the last fetched keys stay in use while the issuer cannot be reached."""

    @model_validator(mode="after")
    def _one_safe_source_at_most(self) -> Self:
        if self.public_key and self.jwks_url:
            raise ValueError("give public_key or jwks_url, not both")
        if not self.allow_http:
            require_tls("jwks_url", self.jwks_url)
        return self


class IntrospectionSettings(Section):
    """Asking the issuer about tokens that are not JWTs (RFC 7662)."""

    url: WebUrl | None = None
    """The introspection endpoint. By default, the one in the metadata of `issuer`."""
    client_id: _Name
    """The gateway's own client at the issuer."""
    client_secret: Secret
    """That client's secret."""
    auth_method: AuthMethod = "client_secret_basic"
    """How the two are sent."""
    token_prefix: str = ""
    """Only tokens that start with this are sent to the issuer. Needed if several issuers introspect."""
    cache: Annotated[Seconds, Field(ge=1, le=3600)] = 60
    """Seconds for which an answer is believed. A revoked token works for at most this long."""
    max_refused_per_second: Annotated[int, Field(ge=1, le=1000, strict=True)] = 10
    """False tokens that a worker asks about, averaged over ten seconds. One address gets a fifth."""


class IssuerSettings(TokenSettings):
    """An authorization server whose tokens are accepted. With `issuer` alone, its keys are discovered."""

    introspection: IntrospectionSettings | None = None
    """Accept opaque tokens too."""

    @property
    def has_keys(self) -> bool:
        """False if every token is introspected."""
        return bool(self.public_key or self.jwks_url or not (self.introspection and self.introspection.url))

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        asking = self.introspection
        if asking and not self.allow_http:
            require_tls("introspection.url", asking.url)
        if not asking.url if asking else not (self.public_key or self.jwks_url):
            try:
                web_url(self.issuer or "")
            except ValueError:
                wanted = "introspection.url" if asking else "public_key or jwks_url"
                raise ValueError(f"give {wanted}, or the issuer's URL as `issuer` to discover it") from None
            if not self.allow_http:
                require_tls("issuer", self.issuer)
        return self
