"""The API publishing function: making the CAPIF core's list equal ours (TS 29.222 8.2)."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from nefgate.capif.errors import CcfError
from nefgate.capif.provider import remedies
from nefgate.capif.provider.batches import for_each
from nefgate.capif.provider.client import CcfClient, segment

Description = dict[str, Any]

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


async def published(client: CcfClient) -> list[Description]:
    step = "list the published APIs"
    listing = (await client.call(step, "APF", "GET", _collection(client))).json()
    if not isinstance(listing, list) or not all(_is_description(each) for each in listing):
        raise client.nonsense(step, "the answer is not a list of API descriptions")
    return listing


async def published_ids(client: CcfClient) -> set[str]:
    return {each["apiId"] for each in await published(client)}


class Plan(NamedTuple):
    """How the CAPIF core's list differs from what we want it to be."""

    ids: dict[str, str]
    """Of the wanted APIs that are listed, by name."""
    outdated: list[str]
    """The names of wanted APIs that are missing, or described differently."""
    surplus: dict[str, str]
    """The names of the other listed APIs, by id."""


def compare(listing: list[Description], wanted: dict[str, Description]) -> Plan:
    current = {each["apiName"]: each for each in reversed(listing) if each["apiName"] in wanted}
    ids = {name: each["apiId"] for name, each in current.items()}
    outdated = [name for name in wanted if name not in current or not _says(current[name], wanted[name])]
    surplus = {each["apiId"]: each["apiName"] for each in listing if each["apiId"] not in ids.values()}
    return Plan(ids, outdated, surplus)


async def reconcile(
    client: CcfClient, wanted: dict[str, Description]
) -> tuple[dict[str, str], list[CcfError]]:
    """The id of each API that is now published, and what failed.

    An API keeps its id, because invokers' contexts and policies are tied to it.
    """
    plan = compare(await published(client), wanted)

    async def publish(name: str) -> str:
        if api_id := plan.ids.get(name):
            await _call_about(client, f"update {name}", "PUT", api_id, wanted[name] | {"apiId": api_id})
            return api_id
        step = f"publish {name}"
        created = (await client.call(step, "APF", "POST", _collection(client), wanted[name])).json()
        if not _is_description(created):
            raise client.nonsense(step, "the answer holds no apiId")
        return str(created["apiId"])

    async def unpublish(api_id: str) -> None:
        await _call_about(client, f"unpublish {plan.surplus[api_id]}", "DELETE", api_id)

    # One at a time. OpenCAPIF rewrites its list of an APF's APIs without a lock, and an API that drops
    # off that list can never be changed or withdrawn.
    changed, failures = await for_each(plan.outdated, publish, at_once=1)
    if failures and failures[-1].status is None:  # the CAPIF core may still be at work on that call
        return plan.ids | changed, failures
    _, more = await for_each(plan.surplus, unpublish, at_once=1)
    return plan.ids | changed, failures + more


async def orphans(client: CcfClient, listing: list[Description]) -> list[str]:
    """The names of APIs that the CAPIF core lists as ours, yet does not let us touch."""

    async def is_orphan(api_id: str) -> bool:
        # A CAPIF core need not offer to read one API.
        path, tolerate = f"{_collection(client)}/{segment(api_id)}", [401, 404, 405, 501]
        answer = await client.call(f"read the API {api_id}", "APF", "GET", path, tolerate=tolerate)
        return answer.status == 401

    found, failures = await for_each([each["apiId"] for each in listing], is_orphan)
    if failures:
        raise failures[0]
    return [each["apiName"] for each in listing if found[each["apiId"]]]


async def touch_one(client: CcfClient) -> None:
    """Put one API back as the CAPIF core has it, which raises an event and changes nothing."""
    failure = client.nonsense("test events", "none of our APIs is published")
    for description in await published(client):
        try:
            return await _call_about(client, "test events", "PUT", description["apiId"], description)
        except CcfError as error:
            if error.status != 401:
                raise
            failure = error  # an orphan; the next may do
    raise failure


async def _call_about(
    client: CcfClient, step: str, method: str, api_id: str, document: Description | None = None
) -> None:
    """For an API that the CAPIF core has just listed to this certificate, so a 401 is not about that."""
    path = f"{_collection(client)}/{segment(api_id)}"
    try:
        await client.call(step, "APF", method, path, document, tolerate=[404] if method == "DELETE" else [])
    except CcfError as error:
        raise error.with_remedy(remedies.ORPHANED) if error.status == 401 else error from None


def _collection(client: CcfClient) -> str:
    return f"/published-apis/v1/{segment(client.id_of('APF'))}/service-apis"


def _is_description(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(value.get(key), str) for key in ("apiName", "apiId"))


def _says(actual: Any, wanted: Any) -> bool:
    """Whether the CAPIF core's copy holds what we want. It may add members, and respell the features."""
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
