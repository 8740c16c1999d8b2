"""The APIs that this gateway serves."""

from typing import NamedTuple

from nefgate.gateway.catalogue.model import Api


class ServedBy(NamedTuple):
    backend: str
    """Its name under `backends:`."""
    internal_identifiers: bool
    """It is given the SUPI or internal group id beside each external identifier."""
    asks_udm: bool
    """It asks the UDM about a subscriber whom the gateway's resolvers do not know."""
    validation: str | None = None
    """Its own `validation`, if it has one."""


class ServedApis(dict[str, Api]):
    """By name. Empty until the backends have loaded, since a backend may decline an API."""

    def __init__(self) -> None:
        self.by: dict[str, ServedBy] = {}

    def add(self, api: Api, by: ServedBy) -> None:
        self[api.name], self.by[api.name] = api, by
