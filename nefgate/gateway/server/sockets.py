"""Binding ports before anything else starts, so that a busy one is the first thing said."""

import errno
import socket
from collections.abc import Mapping
from typing import NamedTuple

from nefgate.gateway.service import StartError

BACKLOG = 2048


class Address(NamedTuple):
    section: str
    """The section of nefgate.yaml that sets it."""
    host: str
    port: int


def bind(host: str, port: int, purpose: str = "listen.port", *, shared: bool = False) -> socket.socket:
    """With `shared`, several workers bind one port and the kernel spreads connections evenly."""
    try:
        return socket.create_server(
            (host, port),
            family=socket.AF_INET6 if ":" in host else socket.AF_INET,
            backlog=BACKLOG,
            reuse_port=shared,
            dualstack_ipv6=host == "::",
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartError(
                f"port {port} on {host} is already in use: stop what holds it, or change {purpose}"
            ) from None
        raise StartError(f"cannot listen on {host}:{port} ({purpose}): {error.strerror}") from None


def bind_all(addresses: Mapping[str, Address]) -> dict[str, socket.socket]:
    return {name: bind(each.host, each.port, f"{each.section}.port") for name, each in addresses.items()}
