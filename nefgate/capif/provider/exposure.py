"""The API exposing function's calls: contexts, policies, logs and events (TS 29.222 8.3, 8.5 to 8.7)."""

import asyncio
import re
import time
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from nefgate.capif.errors import CcfError
from nefgate.capif.provider.access import Allowance, InvokerAccess, read_allowances, read_context
from nefgate.capif.provider.client import CcfClient, segment
from nefgate.capif.tokens import is_invoker_id

TEST_EVENT = "SERVICE_API_UPDATE"
"""The one event that a provider can cause without changing anything."""
EVENTS = (
    "API_INVOKER_OFFBOARDED",
    "API_INVOKER_AUTHORIZATION_REVOKED",
    "API_INVOKER_UPDATED",
    "ACCESS_CONTROL_POLICY_UPDATE",
    "ACCESS_CONTROL_POLICY_UNAVAILABLE",
    TEST_EVENT,
)
_LARGE_BODY = 64 * 1024
# OpenCAPIF writes a context's policies one after another, once it has answered. 45 took about 5 s.
SECONDS_PER_POLICY = 0.25
MAX_POLICY_SECONDS = 15


async def security_context(client: CcfClient, invoker: str, api_ids: frozenset[str]) -> InvokerAccess | None:
    """Without policies. Empty if it has no context here; None only if the CAPIF core has no such invoker."""
    step = f"read the security context of {invoker}"
    path = f"/capif-security/v1/trustedInvokers/{segment(invoker)}"
    query = {"authenticationInfo": "true", "authorizationInfo": "true"}  # without both, OpenCAPIF can fail
    answer = await client.call(step, "AEF", "GET", path, query=query, tolerate=[404])
    document = answer.json()
    if answer.status == 404:
        return None if _says_no_such_invoker(document) else InvokerAccess()
    if not isinstance(document, dict) or not isinstance(entries := document.get("securityInfo"), list):
        raise client.nonsense(step, "the answer holds no securityInfo")
    certificate = document.get("invokerCertificate")
    if not isinstance(certificate, dict) or not isinstance(certificate.get("thumbprint"), str):
        certificate = {}
    return InvokerAccess(
        read_context(entries, client.id_of("AEF"), api_ids),
        certificate=certificate.get("thumbprint"),
        renewing=certificate.get("renewing") is True,
        policies_due=time.time() + min(SECONDS_PER_POLICY * len(entries), MAX_POLICY_SECONDS),
    )


async def report_certificate_use(client: CcfClient, invoker: str, thumbprint: str) -> None:
    """Only for a CAPIF core that names invokers' certificates."""
    path = f"/capif-security/v1/trustedInvokers/{segment(invoker)}/certificate-used"
    step = f"report that {invoker} uses its new certificate"
    await client.call(step, "AEF", "POST", path, {"thumbprint": thumbprint})


def _says_no_such_invoker(problem: Any) -> bool:
    """The specification has one 404 for both cases. These are the embedded core's words and OpenCAPIF's."""
    return isinstance(problem, dict) and (
        problem.get("cause") == "INVOKER_NOT_FOUND" or problem.get("detail") == "Invoker not found"
    )


async def allowances(client: CcfClient, api_id: str, invoker: str | None = None) -> dict[str, Allowance]:
    step = f"read the access control policy of the API {api_id}"
    path = f"/access-control-policy/v1/accessControlPolicyList/{segment(api_id)}"
    query = {"aef-id": client.id_of("AEF")} | ({"api-invoker-id": invoker} if invoker else {})
    answer = await client.call(step, "AEF", "GET", path, query=query, tolerate=[404])
    if answer.status == 404:
        return {}

    def read() -> dict[str, Allowance]:
        document = answer.json()
        if not isinstance(document, dict) or not isinstance(document.get("apiInvokerPolicies", []), list):
            raise client.nonsense(step, "the answer is not a policy list")
        return read_allowances(document.get("apiInvokerPolicies", []))

    return await asyncio.to_thread(read) if len(answer.body) > _LARGE_BODY else read()


async def send_logs(client: CcfClient, invoker: str, logs: list[dict[str, Any]]) -> None:
    aef_id = client.id_of("AEF")
    document = {"aefId": aef_id, "apiInvokerId": invoker, "logs": logs, "supportedFeatures": "0"}
    path = f"/api-invocation-logs/v1/{segment(aef_id)}/logs"
    await client.call("send invocation logs", "AEF", "POST", path, document)


def log_is_full(error: CcfError) -> bool:
    """OpenCAPIF keeps all of an invoker's entries in one MongoDB document, which ends at 16 MiB."""
    return error.status == 500 and re.search("too large|larger than", error.message) is not None


async def subscribe(client: CcfClient, destination: str) -> str:
    step = "subscribe to events"
    # Feature 3 puts details in notifications. With an `eventReq`, OpenCAPIF would send none at all.
    document = {"events": list(EVENTS), "notificationDestination": destination, "supportedFeatures": "4"}
    answer = await client.call(step, "AEF", "POST", _subscriptions(client), document)
    # Only the last segment is of use: OpenCAPIF leaves its port out of the URL.
    if not (subscription := unquote(urlsplit(answer.location).path.rpartition("/")[2])):
        raise client.nonsense(step, "the answer has no Location")
    return subscription


async def unsubscribe(client: CcfClient, subscription: str) -> None:
    path = f"{_subscriptions(client)}/{segment(subscription)}"
    # OpenCAPIF answers 401 for a subscription that it has lost.
    await client.call("end an event subscription", "AEF", "DELETE", path, tolerate=[401, 404])


def _subscriptions(client: CcfClient) -> str:
    return f"/capif-events/v1/{segment(client.id_of('AEF'))}/subscriptions"


@dataclass(frozen=True, slots=True)
class Hint:
    """What a notification suggests asking about. Nobody vouches for it, so it decides nothing."""

    invokers: frozenset[str] = frozenset()
    api_id: str | None = None


def is_test_event(notification: Any) -> bool:
    return isinstance(notification, dict) and notification.get("events") == TEST_EVENT


def read_hint(notification: Any) -> Hint:
    try:
        detail = notification["eventDetail"]
        listing = detail.get("accCtrlPolList") or {}
        names = [policy["apiInvokerId"] for policy in listing.get("apiInvokerPolicies") or ()]
        names += detail.get("apiInvokerIds") or ()
        api_id = listing.get("apiId")
    except (KeyError, TypeError, AttributeError):
        return Hint()
    return Hint(frozenset(filter(is_invoker_id, names)), api_id if isinstance(api_id, str) else None)
