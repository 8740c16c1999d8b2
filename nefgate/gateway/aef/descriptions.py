"""The served APIs, as CAPIF describes them."""

from collections.abc import Sequence
from typing import Any

from nefgate.capif.provider.publishing import Resource, ServiceApi, describe
from nefgate.gateway.catalogue.model import Api, Operation
from nefgate.gateway.catalogue.served import ServedApis


def descriptions(
    served: ServedApis, root: str, aef_id: str, security_methods: Sequence[str]
) -> dict[str, dict[str, Any]]:
    return {api.name: describe(_outline(api), aef_id, root, security_methods) for api in invocable(served)}


def invocable(served: ServedApis) -> list[Api]:
    """An API that the network calls on an AF has nothing for an invoker to discover."""
    return [api for api in served.values() if not api.to_af]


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
