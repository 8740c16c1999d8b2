"""`/nefgate/v1`: the gateway's own routes for AFs. They name no API, so they need no grant."""

from collections.abc import Awaitable, Callable

from nefgate.common.messages import Reply
from nefgate.gateway.catalogue.model import Api, Catalogue, Operation
from nefgate.gateway.catalogue.vocabulary import Vocabulary
from nefgate.gateway.exchange import Exchange, Incoming, Target
from nefgate.gateway.pipeline import Pipeline
from nefgate.gateway.self_service.deliveries import Deliveries
from nefgate.gateway.self_service.documents import Documents
from nefgate.gateway.self_service.me import Me
from nefgate.policies.request import SELF_SERVICE

Answer = Callable[[Exchange], Awaitable[Reply]]


class SelfService:
    SEGMENT = SELF_SERVICE

    def __init__(self, pipeline: Pipeline, me: Me, deliveries: Deliveries, documents: Documents) -> None:
        self._pipeline = pipeline
        api = Api(SELF_SERVICE, "v1", "Self-service", Vocabulary({}))
        routes: list[tuple[str, str, str, Answer]] = [
            ("GET", "/me", "me.read", me.read),
            ("GET", "/openapi/{api}", "openapi.read", documents.read),
            ("GET", "/me/webhook-secret", "webhook-secret.read", deliveries.secret),
            ("POST", "/me/webhook-secret/rotate", "webhook-secret.rotate", deliveries.rotate),
            ("GET", "/me/notifications", "notifications.list", deliveries.undelivered),
            ("POST", "/me/notifications/resend", "notifications.resend-all", deliveries.resend),
            ("POST", "/me/notifications/{notificationId}/resend", "notifications.resend", deliveries.resend),
        ]
        self._answers = {_operation(api, method, path, name): answer for method, path, name, answer in routes}
        api.operations = tuple(self._answers)
        self._catalogue = Catalogue({api.name: api})

    async def handle(self, incoming: Incoming) -> Reply:
        incoming.reply_headers["cache-control"] = "no-store"
        return await self._pipeline.handle(self._match, incoming)

    def _match(self, incoming: Incoming) -> Target:
        operation, params = self._catalogue.resolve(incoming.method, incoming.raw_path)
        return Target(operation, params, incoming.query, answer=self._answers[operation])


def _operation(api: Api, method: str, template: str, name: str) -> Operation:
    return Operation(
        api,
        name,
        verb="call",
        method=method,
        template=template,
        resource_name=name.partition(".")[0],
        af_param=None,
        creates=False,
        lists=False,
        media_types=(),
    )
