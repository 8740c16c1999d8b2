"""Example request bodies, from data/examples.yaml."""

import re
import secrets
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import orjson
import yaml

# The demo's first subscriber and its group, and the address of `nefgate af listen`.
DEFAULTS = {
    "gpsi": "msisdn-15555550101",
    "msisdn": "15555550101",
    "externalId": "device-1@demo.example",
    "ipv4": "10.45.0.2",
    "group": "extgroupid-fleet@demo.example",
    "groupId": "fleet@demo.example",
    "callback": "http://127.0.0.1:9100/",
}
"""Besides these, `soon` and `later` are times, and `unique` is for a name that only one AF may hold.

Only the caller knows `afId`, and `reference`, which is the id of another resource.
"""


@cache
def load_examples() -> dict[str, dict[str, Any]]:
    """By API and operation, with the placeholders in place."""
    text = (Path(__file__).parent / "data" / "examples.yaml").read_text()
    examples: dict[str, dict[str, Any]] = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return examples


def filled(body: Any, given: Mapping[str, str]) -> Any:
    """A copy with `given` or the defaults in place of the placeholders. One without a value stays."""
    now = datetime.now(UTC)
    values = {
        **DEFAULTS,
        "soon": f"{now + timedelta(hours=1):%Y-%m-%dT%H:%M:00Z}",
        "later": f"{now + timedelta(hours=3):%Y-%m-%dT%H:%M:00Z}",
        "unique": secrets.token_hex(3),
        **given,
    }

    def escaped(match: re.Match[str]) -> str:
        return orjson.dumps(values.get(match[1], match[0])).decode()[1:-1]

    return orjson.loads(re.sub(r"\{(\w+)\}", escaped, orjson.dumps(body).decode()))
