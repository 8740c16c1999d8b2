"""The API root of a function, from the parts in which an NRF or a BSF describes it."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from nefgate.gateway.backends.core.values import Json, objects

_ROOT = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%-]+)*", re.ASCII)
_REST = re.compile(r"([/?][!\"$-\[\]-~]*)?")


def origin(url: str) -> str:
    return "/".join(url.split("/", 3)[:3])


def is_root(text: str) -> bool:
    return bool(_ROOT.fullmatch(text))


def split_at_service(url: str, api: str) -> tuple[str, str] | None:
    """What stands before and after `api`, such as `/nudm-sdm/v2`. None if the URL leads elsewhere."""
    root, found, rest = url.partition(api)
    climbs = ".." in unquote(url.partition("?")[0]).split("/")
    return (root, rest) if found and is_root(root) and _REST.fullmatch(rest) and not climbs else None


def api_root(scheme: str, name: Any, endpoints: Any, addresses: Any = None) -> str | None:
    """An address needs no DNS, so it comes first; but a certificate is made out to the name."""
    endpoint = next(iter(objects(endpoints)), {})
    port = f":{endpoint['port']}" if isinstance(endpoint.get("port"), int) else ""
    address = endpoint.get("ipv4Address") or endpoint.get("ipv6Address")
    if not address and isinstance(addresses, list) and addresses:
        address = addresses[0]
    if not isinstance(name, str):
        name = None
    if isinstance(address, str) and not (name and scheme == "https"):
        return f"{scheme}://[{address}]{port}" if ":" in address else f"{scheme}://{address}{port}"
    if name and name.startswith(("http://", "https://")):  # a whole URL where a name belongs
        return str(name.rstrip("/"))
    return f"{scheme}://{name}{port}" if name else None


def offers(profile: Json, service: str) -> Iterator[tuple[str, Json]]:
    """Each root at which an NF profile offers a service, with that service's entry."""
    listed = profile.get("nfServiceList")
    for entry in objects(list(listed.values()) if isinstance(listed, dict) else profile.get("nfServices")):
        if entry.get("serviceName") != service or entry.get("nfServiceStatus", "REGISTERED") != "REGISTERED":
            continue
        prefix = str(entry.get("apiPrefix") or "").rstrip("/")
        if prefix.startswith(("http://", "https://")):
            yield prefix, entry
            continue
        root = api_root(
            "https" if entry.get("scheme") == "https" else "http",
            entry.get("fqdn") or profile.get("fqdn"),
            entry.get("ipEndPoints"),
            profile.get("ipv4Addresses") or profile.get("ipv6Addresses"),
        )
        if root:
            yield f"{root}/{prefix.lstrip('/')}" if prefix else root, entry
