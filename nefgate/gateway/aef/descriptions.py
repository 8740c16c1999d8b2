"""The served APIs, as CAPIF describes them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from nefgate.capif.provider.publishing import Resource, ServiceApi, describe
from nefgate.gateway.catalogue.model import Api, Operation

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway


def descriptions(gateway: Gateway, aef_id: str, security_methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    root = gateway.settings.api_root
    return {api.name: describe(_outline(api), aef_id, root, security_methods) for api in invocable(gateway)}


def invocable(gateway: Gateway) -> list[Api]:
    """An API that the network calls on an AF has nothing for an invoker to discover."""
    return [api for api in gateway.served.values() if not api.to_af]


def _outline(api: Api) -> ServiceApi:
    by_path: dict[str, list[Operation]] = {}
    for operation in api.operations:
        by_path.setdefault(operation.template or "/", []).append(operation)
    resources = tuple(
        Resource(
            name=operations[0].resource_name,
            uri=path,
            methods=tuple(operation.method for operation in operations),
            notifies="subscriptions" in operations[0].segments,
        )
        for path, operations in by_path.items()
    )
    return ServiceApi(api.name, api.version, api.title, resources)
