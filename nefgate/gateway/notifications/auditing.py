"""The audit lines of notifications."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import orjson

from nefgate.common.offload import by_size
from nefgate.gateway.catalogue.identifiers import INTERNAL, canonical
from nefgate.gateway.catalogue.mentions import find_mentions
from nefgate.gateway.catalogue.model import Api, Catalogue
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.records.audit import AuditLog
from nefgate.gateway.resources.model import Resource


@dataclass(slots=True)
class Line:
    """What is known of a notification by the time of its outcome."""

    callback: Callback
    resource: Resource | None = None
    notification_id: str | None = None
    reason: str | None = None


class Auditor:
    def __init__(self, audit: AuditLog, catalogue: Catalogue) -> None:
        self._audit = audit
        self._catalogue = catalogue

    async def write(self, outcome: str, line: Line, document: Any) -> None:
        """The line is about the resource's UEs, and about those that `document` reports on."""
        if not self._audit.is_on:
            return
        callback, resource = line.callback, line.resource
        api = self._catalogue.apis.get(callback.api)
        names = [*(resource.names() if resource else ()), *filter(None, [callback.target])]
        if api and isinstance(document, dict | list):
            names += await by_size(len(orjson.dumps(document)), partial(_reported, api, document))
        facts = {
            "notification_id": line.notification_id,
            "af": callback.af,
            "api": callback.api,
            "resource": None if api and api.to_af else callback.subscription,
            "reason": line.reason,
        }
        self._audit.notification(outcome, facts, names)


def _reported(api: Api, document: Any) -> list[str]:
    return [canonical(name) if INTERNAL.fullmatch(name) else name for _, name in find_mentions(api, document)]
