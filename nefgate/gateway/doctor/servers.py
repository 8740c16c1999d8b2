"""The servers behind an `http` backend and a `udm` resolver."""

from nefgate.common.problems import Problem
from nefgate.gateway.aef.health import Finding
from nefgate.gateway.backends.http import HttpBackend
from nefgate.gateway.doctor.connections import unanswered
from nefgate.gateway.doctor.core import NOBODY
from nefgate.gateway.identities.udm import UdmResolver
from nefgate.gateway.outbound import OutboundError


async def examine_upstream(name: str, backend: HttpBackend, url: str) -> list[Finding]:
    subject, section = f"Backend {name}", f"backends.{name}"
    try:
        status = (await backend.probe(url)).status
    except OutboundError as error:
        return [unanswered(subject, url, str(error), section)]
    except Problem:
        remedy = f"check the URL, client id and secret under `{section}.oauth`"
        return [Finding(subject, False, "the gateway got no token for it", remedy)]
    text = f"{url} answered a GET with {status}"
    if status == 401:
        return [
            Finding(subject, False, text, f"give it a valid credential under `{section}.headers` or `oauth`")
        ]
    if status >= 500 and status != 501:
        return [Finding(subject, False, text, "look in its log")]
    return [Finding(subject, True, f"{url} answers")]


async def examine_resolver(resolver: UdmResolver) -> list[Finding]:
    subject, url = "UDM resolver", resolver.options.url
    try:
        reply = await resolver.probe(NOBODY)
    except OutboundError as error:
        return [unanswered(subject, url, str(error), "identities")]
    except Problem:
        return [Finding(subject, True, "untested: the NRF of `tokens_from` gave no token")]
    if reply.status in (401, 403):
        remedy = (
            "set `identities.tokens_from` to a core backend with `nrf.tokens`, or let the UDM admit a NEF"
        )
    elif reply.status not in (200, 404) or not reply.body.lstrip().startswith(b"{"):
        remedy = "check `identities.url` and `version`, and that this UDM translates identifiers"
    else:
        return [Finding(subject, True, f"{url} answers")]
    return [Finding(subject, False, f"{url} answered a look-up with {reply.status}", remedy)]
