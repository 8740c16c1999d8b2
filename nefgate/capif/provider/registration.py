"""What a CAPIF core gives a provider. Nothing of it can be read back, so all of it is kept."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from nefgate.capif.certificates import load_certificate

Role = Literal["AMF", "APF", "AEF"]
ROLES: tuple[Role, ...] = ("AMF", "APF", "AEF")


class Function(BaseModel):
    """One of a provider's three functions: managing (AMF), publishing (APF) and exposing (AEF)."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    key: str = Field(repr=False)
    csr: str
    id: str | None = None
    certificate: str | None = None
    """None with a CAPIF core that issues no certificates."""

    def validity(self) -> tuple[float, float] | None:
        if self.certificate is None:
            return None
        certificate = load_certificate(self.certificate)
        return certificate.not_valid_before_utc.timestamp(), certificate.not_valid_after_utc.timestamp()


class Registration(BaseModel):
    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    name: str
    secret: str = Field(repr=False)
    """The `regSec`, which every update repeats."""
    functions: dict[Role, Function]
    domain_id: str | None = None
    """None until the CAPIF core has answered."""
    authority: str | None = None
    """The CA certificates that the register service handed out."""
    api_ids: dict[str, str] = {}
    """By API name."""
    renewing: tuple[Role, ...] = ()
    """Functions whose certificates the CAPIF core may have replaced without our having its answer."""

    def id_of(self, role: Role) -> str:
        return self.functions[role].id or ""

    def due(self, now: float) -> tuple[Role, ...]:
        """The functions to renew: those in the last third of their certificate's life."""
        roles = []
        for role, function in self.functions.items():
            validity = function.validity()
            if role in self.renewing or (validity and now > validity[1] - (validity[1] - validity[0]) / 3):
                roles.append(role)
        return tuple(roles)
