"""An AF's webhook secret, and its undelivered notifications."""

from typing import Any

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.idempotency.header import hashed_key
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.notifications.signing import Secrets
from nefgate.gateway.notifications.undelivered import Failed
from nefgate.gateway.self_service.me import timestamp
from nefgate.gateway.self_service.query import numbers
from nefgate.policies.model import Af

DAY = 86400
MAX_LISTED = 1000


class Deliveries:
    def __init__(self, notifications: Notifications, concealer: Concealer) -> None:
        self._notifications = notifications
        self._concealer = concealer

    async def secret(self, exchange: Exchange) -> Reply:
        return _secret(await self._notifications.signing().secrets(exchange.af.id))

    async def rotate(self, exchange: Exchange) -> Reply:
        overlap = numbers(exchange, overlap=range(7 * DAY + 1)).get("overlap", DAY)
        key = hashed_key(exchange.incoming.headers)
        return _secret(await self._notifications.signing().rotate(exchange.af.id, overlap, key))

    async def undelivered(self, exchange: Exchange) -> Reply:
        given = numbers(exchange, limit=range(1, MAX_LISTED + 1), offset=range(10**6))
        limit, offset = given.get("limit", 100), given.get("offset", 0)
        entries: list[dict[str, Any]] = []
        async for failed in self._notifications.undelivered().each(exchange.af.id):
            if offset:
                offset -= 1
            elif len(entries) == limit:
                return Reply(200, {"notifications": entries, "more": True})
            else:
                entries.append(self._entry(exchange.af, failed))
        return Reply(200, {"notifications": entries, "more": False})

    async def resend(self, exchange: Exchange) -> Reply:
        numbers(exchange)
        only = exchange.params.get("notificationId")
        count = await self._notifications.undelivered().resend(exchange.af.id, only)
        if only and not count:
            raise Problem(404, "NOTIFICATION_NOT_FOUND", "No undelivered notification of yours has this id.")
        return Reply(202, {"queued": count})

    def _entry(self, af: Af, failed: Failed) -> dict[str, Any]:
        """Without the body, which reaches an AF only by delivery."""
        callback = failed.callback
        return {
            "id": failed.id,
            "status": "GIVEN_UP" if failed.given_up else "RETRYING",
            "reason": failed.reason,
            "attempts": failed.attempts,
            "accepted": timestamp(failed.accepted),
            "api": callback.api,
            "resource": failed.resource and self._concealer.link(af, failed.resource),
            "destination": None if callback.socket else callback.url or af.destinations.get(callback.api),
        }


def _secret(secrets: Secrets) -> Reply:
    until = max(secrets.overlapping().values(), default=None)
    return Reply(200, {"secret": secrets.current, "previousSignsUntil": until and timestamp(until)})
