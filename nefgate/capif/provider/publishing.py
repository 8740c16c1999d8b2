"""The API publishing function: making the CAPIF core's list equal ours (TS 29.222 8.2)."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from nefgate.capif.errors import CcfError
from nefgate.capif.provider.batches import for_each
from nefgate.capif.provider.client import CcfClient, segment

_FQDN = re.compile(r"([a-z0-9-]+\.)+[a-z]{2,63}\.?")


@dataclass(frozen=True, slots=True)
class Resource:
    name: str
    uri: str
    """Relative to the API's version."""
    methods: tuple[str, ...]
    notifies: bool


@dataclass(frozen=True, slots=True)
class ServiceApi:
    name: str
    version: str
    title: str
    resources: tuple[Resource, ...]


def describe(api: ServiceApi, aef_id: str, api_root: str, security_methods: Sequence[str]) -> dict[str, Any]:
    resources = [
        {
            "resourceName": resource.name,
            "commType": "SUBSCRIBE_NOTIFY" if resource.notifies else "REQUEST_RESPONSE",
            "uri": resource.uri,
            "operations": list(resource.methods),
        }
        for resource in api.resources
    ]
    profile = {
        "aefId": aef_id,
        "protocol": "HTTP_1_1",
        "dataFormat": "JSON",
        # Here and on the interface: OpenCAPIF reads the one, and its SDK the other.
        "securityMethods": list(security_methods),
        "versions": [{"apiVersion": api.version, "resources": resources}],
        **_location(api_root, security_methods),
    }
    return {"apiName": api.name, "description": api.title, "supportedFeatures": "0", "aefProfiles": [profile]}


def _location(api_root: str, security_methods: Sequence[str]) -> dict[str, Any]:
    parts = urlsplit(api_root)
    host, prefix = parts.hostname or "", parts.path.rstrip("/")
    try:
        # The schema's `fqdn` needs a dot, which `localhost` lacks.
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
        interface: dict[str, Any] = {f"ipv{address.version}Addr": str(address)}
    except ValueError:
        if not _FQDN.fullmatch(host):
            return {"domainName": parts.netloc + prefix}
        interface = {"fqdn": host}
    interface |= {"port": parts.port or 443, "securityMethods": list(security_methods)}
    if prefix:
        interface["apiPrefix"] = prefix
    return {"interfaceDescriptions": [interface]}


async def published(client: CcfClient) -> list[dict[str, Any]]:
    step = "list the published APIs"
    listing = (await client.call(step, "APF", "GET", _collection(client))).json()
    if not isinstance(listing, list) or not all(_is_description(each) for each in listing):
        raise client.nonsense(step, "the answer is not a list of API descriptions")
    return listing


async def published_ids(client: CcfClient) -> set[str]:
    return {each["apiId"] for each in await published(client)}


async def reconcile(
    client: CcfClient, wanted: dict[str, dict[str, Any]]
) -> tuple[dict[str, str], list[CcfError]]:
    """The id of each API that is now published, and what failed.

    An API keeps its id, because invokers' contexts and policies are tied to it.
    """
    listing = await published(client)
    current = {each["apiName"]: each for each in reversed(listing) if each["apiName"] in wanted}
    collection = _collection(client)

    async def publish(name: str) -> str:
        if name in current:
            api_id: str = current[name]["apiId"]
            document = wanted[name] | {"apiId": api_id}
            await client.call(f"update {name}", "APF", "PUT", f"{collection}/{segment(api_id)}", document)
            return api_id
        created = (await client.call(f"publish {name}", "APF", "POST", collection, wanted[name])).json()
        if not _is_description(created):
            raise client.nonsense(f"publish {name}", "the answer holds no apiId")
        return str(created["apiId"])

    async def unpublish(api_id: str) -> None:
        path = f"{collection}/{segment(api_id)}"
        await client.call(f"unpublish the API {api_id}", "APF", "DELETE", path, tolerate=[404])

    ids = {name: each["apiId"] for name, each in current.items()}
    outdated = [name for name in wanted if name not in current or not _says(current[name], wanted[name])]
    changed, failures = await for_each(outdated, publish)
    _, more = await for_each(
        [each["apiId"] for each in listing if each["apiId"] not in ids.values()], unpublish
    )
    return ids | changed, failures + more


def _collection(client: CcfClient) -> str:
    return f"/published-apis/v1/{segment(client.id_of('APF'))}/service-apis"


def _is_description(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(key), str) for key in ("apiName", "apiId"))


def _says(actual: Any, wanted: Any) -> bool:
    """Whether the core's copy holds what we want. It may add members, and respell the features."""
    if isinstance(wanted, dict):
        return (
            isinstance(actual, dict)
            and bool(actual.get("apiPrefix")) == ("apiPrefix" in wanted)
            and all(
                _says(actual.get(key), value) for key, value in wanted.items() if key != "supportedFeatures"
            )
        )
    if isinstance(wanted, list):
        return isinstance(actual, list) and len(actual) == len(wanted) and all(map(_says, actual, wanted))
    return bool(actual == wanted)
