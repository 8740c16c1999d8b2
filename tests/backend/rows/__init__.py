"""The table of test_mapped_apis.py. Every module here has `ROWS`, with one row for each of its APIs."""

import importlib
import pkgutil
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field

GROUP = "fleet@video.example"


@dataclass
class Row:
    collection: str
    model: str
    """3GPP's name for the resource, in the file that `conformance.FILES` gives for the API."""
    examples: Callable[[str], list]
    """Given a callback URL. Together they hold every member that is carried out."""
    stored: Mapping
    """Members that the core must hold after the first example."""
    change: Mapping | None = None
    """A merge patch of the first example. It is sent by each of `updates`."""
    updates: Collection[str] = ("PUT", "PATCH")
    patch: Mapping | None = None
    """The body of the PATCH, where that is not `change`."""
    patch_type: str = "application/merge-patch+json"
    ours: Collection[str] = ()
    """Members that the gateway acts on, or that only the network writes."""
    samples: Mapping = field(default_factory=dict)
    """By member, a valid value for one that is refused, where the schema's plainest would be invalid."""
    given: Callable = lambda rig: nullcontext({})
    """Makes what the examples refer to, and gives the members that do so."""
    kept: bool = False
    """Whether the core's service has no DELETE."""

    @property
    def api(self):
        return self.collection.split("/")[1]


def all_rows():
    modules = (importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__))
    return [row for module in modules for row in module.ROWS]
