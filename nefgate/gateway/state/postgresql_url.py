"""Reading `state.url` as libpq's users write it. No error repeats the URL, which may hold a password."""

import re
from urllib.parse import unquote

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

_PARTS = re.compile(r"(?P<start>\w+://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<rest>.*)", re.DOTALL)
_HOST = re.compile(r"(?:\[(?P<address>[^]]+)]|(?P<name>[^:]+))(?::(?P<port>[0-9]+))?")
_OPTION = re.compile(r"\s*(?:-c\s*|--)([\w.-]+)=((?:\\.|[^\s\\])*)\s*")


def read_url(text: str) -> tuple[URL, dict[str, str]]:
    """The URL for SQLAlchemy, and the server settings that its `options` held. Raises `ValueError`."""
    parts = _PARTS.fullmatch(text)
    several = parts if parts and "," in parts["hosts"] else None
    try:
        url = make_url(several["start"] + several["rest"] if several else text)
    except (ValueError, ArgumentError):
        raise ValueError("is not a valid URL; percent-encode any @ in the password") from None
    if several:
        url = url.update_query_dict(_hosts_and_ports(several["hosts"]))
    if host_count(url) > 1 and "target_session_attrs" not in url.query:
        # libpq would settle for the first that answers, and a standby is of no use.
        url = url.update_query_dict({"target_session_attrs": "read-write"})
    settings = _server_settings(" ".join(url.normalized_query.get("options", ())))
    return url.difference_update_query(["options"]).set(drivername="postgresql+psycopg"), settings


def host_count(url: URL) -> int:
    return ",".join(url.normalized_query.get("host", ())).count(",") + 1


def _hosts_and_ports(text: str) -> dict[str, str]:
    hosts, ports = [], []
    for server in text.split(","):
        if not (found := _HOST.fullmatch(server)):
            raise ValueError("should list its servers as host:port,host:port")
        hosts.append(unquote(found["address"] or found["name"]))
        ports.append(found["port"] or "5432")
    return {"host": ",".join(hosts), "port": ",".join(ports)}


def _server_settings(options: str) -> dict[str, str]:
    if _OPTION.sub("", options).strip():
        raise ValueError("`options` should hold only settings, as in options=-csearch_path%3Dnef")
    return {
        name.replace("-", "_").lower(): re.sub(r"\\(.)", r"\1", value)
        for name, value in _OPTION.findall(options)
    }
