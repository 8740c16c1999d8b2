"""The `capif:` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nefgate.capif.ccf.settings import CcfSettings
from nefgate.common.proxy import ProxyUrl
from nefgate.files.fields import BaseUrl, ExistingPath, Seconds, Secret, Section
from nefgate.gateway.credentials.settings import TokenSettings, require_tls


class CapifSettings(Section):
    """The CAPIF core that the gateway registers with: `embedded`, or another one at `url`."""

    embedded: CcfSettings | None = None
    """Run a CAPIF core inside the gateway."""
    url: BaseUrl | None = None
    """The CAPIF core's address, such as `https://capifcore:443`."""
    allow_http: bool = False
    """Accept a plain HTTP `url` or `register_url` that is not on loopback."""
    ca: ExistingPath | None = None
    """The CA certificates (PEM) that the CAPIF core and its register service are checked against.
    By default, the system's."""
    proxy: ProxyUrl | None = None
    """An HTTP proxy for all that goes to the CAPIF core: `http://[user:password@]host:port`."""
    register_url: BaseUrl | None = None
    """OpenCAPIF's register service, such as `https://register:8084`. By default, `url`."""
    username: str | None = None
    """The user that gets an onboarding token from the register service."""
    password: Secret | None = None
    """That user's password. Used only to register."""
    onboarding_token: Secret | None = None
    """A token to register with, in place of `username` and `password`."""
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,48}$")] = "nefgate"
    """The provider's name at the CAPIF core. O-RAN's core makes ids from it."""
    security_methods: Annotated[tuple[Literal["OAUTH", "PKI", "PSK"], ...], Field(min_length=1)] = (
        "OAUTH",
        "PKI",
    )
    """The methods that are published and accepted. PSK needs Python 3.13 or later."""
    tokens: TokenSettings = TokenSettings()
    """How the CAPIF core's tokens are verified. Without `public_key` or `jwks_url`, the key comes from the
    core's `/.well-known/jwks.json`, or, if it has none, from its TLS certificate."""
    policy_api: bool = True
    """Enforce the CAPIF core's access control policy. Turn off for a core that lacks that API."""
    logging_api: bool = True
    """Send invocation logs. Turn off for a CAPIF core that lacks that API."""
    events_api: bool = True
    """Subscribe to the CAPIF core's events, which arrive on the `internal:` listener."""
    enforce_total_invocations: bool = False
    """Enforce `allowedTotalInvocations`. A stock OpenCAPIF sets it to 5 for every invoker."""
    core_names: tuple[str, ...] = ("CCF*",)
    """Common names, with `*` as a wildcard, of the certificates that may call `revoke-authorization`."""
    poll_interval: Seconds = 30
    """A revocation that no event announces takes effect within this many seconds."""
    max_stale: Seconds = 3600
    """Seconds for which known invokers are served from the last good state while the CAPIF core is down."""
    release_after: Seconds | None = 10
    """Seconds from the offboarding of an AF's last invoker to the release of its resources.
    `null` never releases."""
    timeout: Seconds = 5
    """Seconds to wait for one answer from the CAPIF core."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if (self.embedded is None) == (self.url is None):
            raise ValueError("give either `embedded` or `url`")
        if self.embedded is not None:
            for key in ("ca", "proxy", "register_url", "username", "password", "onboarding_token"):
                if getattr(self, key) is not None:
                    raise ValueError(f"`{key}` is for another core; leave it out with `embedded`")
            if "PSK" in self.security_methods:
                raise ValueError("the embedded core offers OAUTH and PKI, not PSK")
        if not self.allow_http:
            require_tls("url", self.url)
            require_tls("register_url", self.register_url)
        if (self.username is None) != (self.password is None):
            raise ValueError("`username` and `password` go together")
        if self.username and self.onboarding_token:
            raise ValueError("give `username` and `password`, or `onboarding_token`, not both")
        if self.register_url and not self.username:
            raise ValueError("`register_url` needs `username` and `password`")
        if self.max_stale < 2 * self.poll_interval:
            raise ValueError("`max_stale` must be at least twice `poll_interval`")
        if self.enforce_total_invocations and not self.policy_api:
            raise ValueError("`enforce_total_invocations` needs `policy_api`")
        return self
