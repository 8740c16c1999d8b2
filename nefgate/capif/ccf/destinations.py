"""URLs that the CAPIF core is asked to call."""

import re
from collections.abc import Iterable
from urllib.parse import unquote, urlsplit

# Printable ASCII without a backslash or a fragment: what is left, all URL parsers read alike.
_PLAIN = re.compile(r'[!"$-\[\]-~]{1,2048}')


def web_url(url: str) -> str:
    """The URL itself, or ValueError."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not _PLAIN.fullmatch(url) or "@" in parts.netloc:
        raise ValueError("must be an http or https URL with a host, and no user name, space or fragment")
    return url


def under(url: str, prefixes: Iterable[str]) -> bool:
    """Whether the URL has the scheme, host and port of a prefix, and starts with its path segments."""
    try:
        wanted = _steps(web_url(url))
    except ValueError:
        return False
    if any(step.startswith("..") for step in wanted):
        return False
    return any(wanted[: len(steps)] == steps for steps in map(_steps, prefixes))


def _steps(url: str) -> list[str]:
    parts = urlsplit(url)
    port = parts.port or (443 if parts.scheme == "https" else 80)
    return [f"{parts.scheme}://{parts.hostname}:{port}", *re.split(r"[/\\]", unquote(parts.path).rstrip("/"))]
