"""An entry under `backends`."""

from typing import Literal, Self

from pydantic import ConfigDict, model_validator

from nefgate.files.fields import Section


class BackendSettings(Section):
    """Its other keys are those of its type."""

    model_config = ConfigDict(extra="allow")

    type: str
    """`http`, `core`, the name of a `nefgate.backends` entry point, or `module:Class`."""
    identifiers: Literal["external", "internal"] = "external"
    """`internal` adds the SUPI or internal group id beside each external identifier."""
    validation: Literal["lenient", "strict", "none"] | None = None
    """In place of the top-level `validation`, for this backend's APIs. `none` leaves the form of a body
    to the backend; policy still judges every member."""

    @model_validator(mode="after")
    def _core_needs_validation(self) -> Self:
        if self.type == "core" and self.validation is not None:
            raise ValueError("a `core` backend follows the top-level `validation`: remove this one")
        return self
