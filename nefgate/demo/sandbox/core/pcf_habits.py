"""What differs between simulated PCFs: their ids, and the PCC rules that they give the SMF."""

import secrets
import uuid
from collections import defaultdict
from decimal import Decimal

from nefgate.demo.sandbox.core.shelf import Json

REFUSED_REFERENCE = "refused"
"""Every other QoS reference is granted."""
_UNITS = {"bps": 1, "Kbps": 10**3, "Mbps": 10**6, "Gbps": 10**9, "Tbps": 10**12}


class Refusal(Exception):
    def __init__(self, status: int, cause: str = "REQUESTED_SERVICE_NOT_AUTHORIZED") -> None:
        self.status, self.cause = status, cause


class Habits:
    """A PCF as 3GPP describes it. It does what it is asked, so its rules are not worked out."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.instance = str(uuid.uuid4())
        self.rules: defaultdict[str, dict[str, Json]] = defaultdict(dict)
        """By SUPI and rule id, what the SMF has been given: `5qi`, `flows` and bit rates."""

    def create(self, supi: str, data: Json) -> str:
        """Returns the new session's id."""
        self.update(supi, "", data, data)
        return secrets.token_hex(8)

    def update(self, supi: str, key: str, patch: Json, data: Json) -> None:
        """`data` is the session with the patch applied."""
        if any(part.get("qosReference") == REFUSED_REFERENCE for part in components(data)):
            raise Refusal(403)

    def delete(self, supi: str, key: str) -> None:
        pass


def components(data: Json) -> list[Json]:
    return list(data.get("medComponents", {}).values())


def bit_rates(component: Json, filters: list[str]) -> Json:
    """In bits a second. Both open cores grant the component's rate once for each filter."""
    rates = {}
    for way, prefix in (("Dl", "permit out"), ("Ul", "permit in")):
        count = sum(text.startswith(prefix) for text in filters)
        if most := _bits(component.get(f"marBw{way}")) * max(count, 1):
            rates[f"maxbr{way}"] = most
        if least := _bits(component.get(f"mirBw{way}")) * count or most:
            rates[f"gbr{way}"] = least
    return rates


def _bits(rate: str | None) -> int:
    number, unit = (rate or "0 bps").split()
    return int(Decimal(number) * _UNITS[unit])
