"""Discovered APIs, and which of them a URL belongs to."""

from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel

from nefgate.capif.interfaces import api_roots, offered_methods
from nefgate.capif.invoker.errors import InvokerError


class DiscoveredApi(BaseModel, frozen=True):
    """One version of one API at one AEF."""

    name: str
    api_id: str
    aef_id: str
    version: str
    roots: tuple[str, ...]
    methods: tuple[str, ...]

    @property
    def path(self) -> str:
        return f"/{self.name}/{self.version}"

    @property
    def url(self) -> str:
        return self.roots[0] + self.path


def services_of(description: Any) -> Iterator[DiscoveredApi]:
    """Other providers' descriptions may be broken; what cannot be read is passed over."""
    try:
        for profile in description.get("aefProfiles") or ():
            for version in profile["versions"] if (roots := api_roots(profile)) else ():
                yield DiscoveredApi(
                    name=description["apiName"],
                    api_id=description["apiId"],
                    aef_id=profile["aefId"],
                    version=version["apiVersion"],
                    roots=tuple(roots),
                    methods=tuple(sorted(offered_methods([profile]))),
                )
    except (AttributeError, KeyError, TypeError, ValueError):
        return


def locate(
    services: Sequence[DiscoveredApi], target: str, api_root: str | None = None
) -> tuple[list[DiscoveredApi], str] | None:
    """The API that a path or a URL is in, and the URL to call.

    That URL always starts at a discovered root, or at `api_root`, so a token goes nowhere else.
    Several AEFs at the very same addresses are one gateway that has registered anew, and all are returned.
    """
    found = []
    for service in services:
        for root in [api_root.rstrip("/")] if api_root else service.roots:
            rest = _below(root, target) if "://" in target.partition("?")[0] else "/" + target.lstrip("/")
            if rest and f"{rest.partition('?')[0]}/".startswith(f"{service.path}/"):
                found.append((service, root + rest))
                break
    aef_ids = sorted({service.aef_id for service, _ in found})
    if len(aef_ids) > 1 and len({service.roots for service, _ in found}) > 1:
        raise InvokerError(
            f"several AEFs serve {found[0][0].name}; choose one with --aef: {', '.join(aef_ids)}"
        )
    return ([service for service, _ in found], found[0][1]) if found else None


def _below(root: str, url: str) -> str | None:
    try:
        if _origin(root) != _origin(url):
            return None
    except ValueError:
        return None
    prefix, parts = urlsplit(root).path, urlsplit(url)
    if not parts.path.startswith(f"{prefix}/"):
        return None
    return parts.path.removeprefix(prefix) + (f"?{parts.query}" if parts.query else "")


def _origin(url: str) -> tuple[str, str | None, int]:
    parts = urlsplit(url)
    # `localhost` is no valid FQDN, so a local AEF publishes its address while its links use the name.
    host = "127.0.0.1" if parts.hostname == "localhost" else parts.hostname
    return parts.scheme, host, parts.port or (443 if parts.scheme == "https" else 80)
