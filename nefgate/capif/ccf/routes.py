"""Everything the CAPIF core serves, and to whom."""

from collections.abc import Callable
from typing import NamedTuple

from nefgate.capif.ccf import (
    contexts,
    credentials,
    discovery,
    events,
    invokers,
    logs,
    providers,
    publishing,
    revocation,
)
from nefgate.capif.ccf.calls import INVOKER, Answer, Call
from nefgate.capif.ccf.guards import Guard, anyone, certificate, onboarding_token, password


class Operation(NamedTuple):
    guard: Guard
    handler: Callable[[Call], Answer]
    writes: bool = True


def key_set(call: Call) -> Answer:
    return Answer(200, call.keys.jwks)


def issue_token(call: Call) -> Answer:
    # Authlib is slow to import, and a worker should be ready before anyone asks for a token.
    from nefgate.capif.ccf.tokens import answer_token_request

    return answer_token_request(call)


_AEF, _APF, _AMF, _INVOKER = map(certificate, ("AEF", "APF", "AMF", INVOKER))
_SUBSCRIBER = certificate("AEF", "APF", "AMF", INVOKER)

ROUTES: dict[str, dict[str, Operation]] = {
    "/.well-known/jwks.json": {"GET": Operation(anyone, key_set, writes=False)},
    "/getauth": {"GET": Operation(password, credentials.get_auth)},
    "/api-provider-management/v1/registrations": {
        "POST": Operation(onboarding_token("provider"), providers.register),
    },
    "/api-provider-management/v1/registrations/{enrolment}": {
        "PUT": Operation(_AMF, providers.renew),
        "PATCH": Operation(_AMF, providers.renew),
        "DELETE": Operation(_AMF, providers.deregister),
    },
    "/published-apis/v1/{party}/service-apis": {
        "POST": Operation(_APF, publishing.publish),
        "GET": Operation(_APF, publishing.list_published, writes=False),
    },
    "/published-apis/v1/{party}/service-apis/{api}": {
        "GET": Operation(_APF, publishing.read_published, writes=False),
        "PUT": Operation(_APF, publishing.republish),
        "PATCH": Operation(_APF, publishing.republish),
        "DELETE": Operation(_APF, publishing.unpublish),
    },
    "/api-invoker-management/v1/onboardedInvokers": {
        "POST": Operation(onboarding_token("invoker"), invokers.onboard),
    },
    "/api-invoker-management/v1/onboardedInvokers/{party}": {
        "PUT": Operation(_INVOKER, invokers.update_invoker),
        "PATCH": Operation(_INVOKER, invokers.update_invoker),
        "DELETE": Operation(certificate(INVOKER, even_if_revoked=True), invokers.offboard),
    },
    "/service-apis/v1/allServiceAPIs": {"GET": Operation(_INVOKER, discovery.discover, writes=False)},
    "/capif-security/v1/trustedInvokers/{invoker}": {
        "PUT": Operation(_INVOKER, contexts.create_context),
        "GET": Operation(_AEF, contexts.read_context, writes=False),
        "DELETE": Operation(_AEF, revocation.revoke_context),
    },
    "/capif-security/v1/trustedInvokers/{invoker}/update": {
        "POST": Operation(_INVOKER, contexts.update_context),
    },
    "/capif-security/v1/trustedInvokers/{invoker}/delete": {"POST": Operation(_AEF, revocation.revoke_apis)},
    "/capif-security/v1/trustedInvokers/{invoker}/certificate-used": {
        "POST": Operation(_AEF, invokers.certificate_used),
    },
    # The grant authenticates the certificate itself, because its refusals take OAuth's form.
    "/capif-security/v1/securities/{invoker}/token": {"POST": Operation(anyone, issue_token, writes=False)},
    "/access-control-policy/v1/accessControlPolicyList/{api}": {
        "GET": Operation(_AEF, contexts.read_policy, writes=False),
    },
    "/api-invocation-logs/v1/{party}/logs": {"POST": Operation(_AEF, logs.record)},
    "/logs/v1/apiInvocationLogs": {"GET": Operation(certificate("AMF", "AEF"), logs.audit, writes=False)},
    "/capif-events/v1/{party}/subscriptions": {"POST": Operation(_SUBSCRIBER, events.subscribe)},
    "/capif-events/v1/{party}/subscriptions/{subscription}": {
        "PUT": Operation(_SUBSCRIBER, events.resubscribe),
        "PATCH": Operation(_SUBSCRIBER, events.resubscribe),
        "DELETE": Operation(_SUBSCRIBER, events.unsubscribe),
    },
}
