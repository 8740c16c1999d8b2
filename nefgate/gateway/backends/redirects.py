"""Which of a backend's redirects the gateway follows itself."""

from collections.abc import Collection
from urllib.parse import unquote, urljoin, urlsplit

from nefgate.common.messages import Call, Reply

MAX_REDIRECTS = 3


def origin(url: str) -> str:
    parts = urlsplit(url)
    host = f"[{parts.hostname}]" if ":" in (parts.hostname or "") else parts.hostname
    return f"{parts.scheme}://{host}:{parts.port or (443 if parts.scheme == 'https' else 80)}"


def next_url(call: Call, url: str, reply: Reply, origins: Collection[str]) -> str | None:
    """Where to repeat the call that was sent to `url`, or None to take `reply` as the answer.

    Only the resource that was checked is followed, and only on `origins`, since our credential goes along.
    """
    # A 302 to anything but a GET may mean that the work is done.
    says_repeat = reply.status in (301, 307, 308) or (reply.status == 302 and call.method == "GET")
    if not says_repeat or "location" not in reply.headers:
        return None
    try:
        here, there = urlsplit(url), urlsplit(urljoin(url, reply.headers["location"]))
        target = origin(there.geturl())
    except ValueError:
        return None
    if not unquote(there.path).rstrip("/").endswith(unquote(call.path)):
        return None
    if target not in origins:
        # Behind a proxy, a framework that adds a slash often names a host or a scheme that is not its own.
        if there.path == here.path or there.path.rstrip("/") != here.path.rstrip("/"):
            return None
        target = origin(url)
    prefix = "/".join(there.path.rstrip("/").split("/")[: -call.path.count("/")])
    path = f"{prefix}{call.path}{'/' if there.path.endswith('/') else ''}"
    return f"{target}{path}?{call.query}" if call.query else target + path
