"""match: from the raw path to an API, an operation and its parameters."""

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.catalogue.paths import split_path
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Incoming, Target


class Match:
    def __init__(self, catalogue: Catalogue, served: ServedApis) -> None:
        self._catalogue = catalogue
        self._served = served

    def run(self, incoming: Incoming) -> Target:
        if not self._is_served(incoming.raw_path):
            raise Problem(404, "API_NOT_FOUND", "No such API is served here. Check the path's first segment.")
        operation, params = self._catalogue.resolve(incoming.method, incoming.raw_path)
        return Target(operation, params, incoming.query)

    def _is_served(self, raw_path: str) -> bool:
        if raw_path[1:].partition("/")[0] in self._served:
            return True
        return "%" in raw_path and split_path(raw_path)[0] in self._served
