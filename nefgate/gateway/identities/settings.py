"""The `identities:` and `pseudonyms:` sections."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Discriminator, Field, Tag

from nefgate.files.fields import Section
from nefgate.gateway.state.keys import Keys, only_generated


class ResolverSettings(Section):
    """One resolver. Its other keys are the options of its type."""

    model_config = ConfigDict(extra="allow")

    type: str
    """`file`, `udm`, an entry point in `nefgate.resolvers`, or `module:Class`."""


IdentitiesSettings = Annotated[
    Annotated[ResolverSettings, Tag("resolver")] | Annotated[list[ResolverSettings], Tag("chain")],
    Discriminator(lambda value: "chain" if isinstance(value, list) else "resolver"),
]


class PseudonymSettings(Section):
    """For AFs whose policy says `pseudonyms: true`."""

    domain: str = Field(default="pseudonym.invalid", pattern=r"^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$")
    """What follows the `@` of a pseudonym, in lower case."""
    keys: Keys = Field(default_factory=only_generated)
    """The first key makes pseudonyms, and all are accepted. `generated`, the default, is a random key
    kept in the state store. Any other has at least 32 characters."""
    real_identifiers: Literal["accept", "refuse"] = "accept"
    """Whether such an AF may also name a UE by its real GPSI, which tells it that UE's pseudonym."""
