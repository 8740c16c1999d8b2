"""The AEF_Security_API (TS 29.222 9.1). It is CAPIF's own, so no AF and no policy come into it."""

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.aef.security import AefSecurity
from nefgate.gateway.exchange import Incoming
from nefgate.gateway.stages.authenticate import Authenticate
from nefgate.gateway.stages.inspect import Inspect

CHECK = "/aef-security/v1/check-authentication"
REVOKE = "/aef-security/v1/revoke-authorization"


class AefSecurityRoutes:
    SEGMENT = "aef-security"

    def __init__(self, authenticate: Authenticate, inspect: Inspect, security: AefSecurity) -> None:
        self._authenticate = authenticate
        self._inspect = inspect
        self._security = security

    async def handle(self, incoming: Incoming) -> Reply:
        caller = await self._authenticate.for_any_api(incoming, needs_context=False)
        if incoming.raw_path not in (CHECK, REVOKE):
            detail = "This API has v1/check-authentication and v1/revoke-authorization."
            raise Problem(404, "PATH_NOT_FOUND", detail)
        if incoming.method != "POST":
            raise Problem(405, "METHOD_NOT_ALLOWED", "This resource takes POST.", headers={"allow": "POST"})
        if incoming.raw_path == CHECK:
            await self._security.check_authentication(caller, await self._inspect.read_json(incoming))
        else:
            self._security.check_may_revoke(incoming.peer)
            await self._security.revoke_authorization(await self._inspect.read_json(incoming))
        return Reply(200, {"supportedFeatures": "0"}, {"content-type": "application/json"})
