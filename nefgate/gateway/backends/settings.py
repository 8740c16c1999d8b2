"""An entry under `backends`."""

from typing import Literal

from pydantic import ConfigDict

from nefgate.files.fields import Section


class BackendSettings(Section):
    """Its other keys are those of its type."""

    model_config = ConfigDict(extra="allow")

    type: str
    """`http`, `core`, the name of a `nefgate.backends` entry point, or `module:Class`."""
    identifiers: Literal["external", "internal"] = "external"
    """`internal` adds the SUPI or internal group id beside each external identifier."""
