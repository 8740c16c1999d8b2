"""The habits of Open5GS's PCF, as v2.8.0 showed them."""

from collections import deque

from nefgate.demo.sandbox.core.pcf_habits import REFUSED_REFERENCE, Habits, Refusal, bit_rates, components
from nefgate.demo.sandbox.core.shelf import Json

MAX_FLOWS, MAX_FILTERS = 8, 15
_MEDIA = {"AUDIO": 1, "VIDEO": 2, "CONTROL": 5}


class Open5gsHabits(Habits):
    pool = 4096
    """How many sessions it can hold, from its next restart."""
    references: dict[str, int] | None = None
    """The 5QI of each QoS reference. None: each reference but `refused` stands for a 5QI of its own."""
    provisioned: dict[str, set[int]] | None = None
    """By SUPI, the 5QIs that the subscriber has a PCC rule for. None: all have all."""

    def restart(self) -> None:
        super().restart()
        self._free = deque(map(str, range(1, self.pool + 1)))  # a freed id is given out again last
        self._held: dict[str, dict[int | str, tuple[str, list[str]]]] = {}

    def create(self, supi: str, data: Json) -> str:
        if not components(data):
            raise Refusal(400)
        if not self._free:
            raise Refusal(500)  # the real one aborts
        key = self._free.popleft()
        self._held[key] = {}
        try:
            for component in components(data):
                self._install(supi, key, component, f"a{key}")
        except Refusal:
            self.delete(supi, key)
            raise
        return key

    def update(self, supi: str, key: str, patch: Json, data: Json) -> None:
        if not components(patch):
            raise Refusal(400)
        for component in components(patch):
            self._install(supi, key, component, key)

    def delete(self, supi: str, key: str) -> None:
        for name, _ in self._held.pop(key, {}).values():
            self.rules[supi].pop(name, None)
        self._free.append(key)

    def _install(self, supi: str, key: str, component: Json, new_name: str) -> None:
        quality = self._5qi(supi, component)
        flows = [flow for flow in (component.get("medSubComps") or {}).values() if flow][:MAX_FLOWS]
        filters = [text for flow in flows for text in flow.get("fDescs", ())]
        if len(filters) > MAX_FILTERS or not all(
            text.startswith(("permit out", "permit in")) for text in filters
        ):
            raise Refusal(403)
        # A session has a rule for each 5QI that it was ever given.
        name, known = self._held[key].get(quality, (new_name, []))
        given = self.rules[supi].get(name, {}).get("flows", [])
        # It takes the filters for unchanged if all the old ones are among them. Its SMF only adds.
        if not known or sum(text in known for text in filters) != len(known):
            known, given = filters, list(dict.fromkeys(given + filters))
        self._held[key][quality] = name, known
        self.rules[supi][name] = {"5qi": quality, "flows": given} | bit_rates(component, filters)

    def _5qi(self, supi: str, component: Json) -> int | str:
        quality: int | str | None
        if (reference := component.get("qosReference")) is None:
            if (quality := _MEDIA.get(component.get("medType", ""))) is None:
                raise Refusal(400)
        else:
            quality = reference if self.references is None else self.references.get(reference)
        if quality is None or quality == REFUSED_REFERENCE:
            raise Refusal(403)
        if self.provisioned is not None and quality not in self.provisioned.get(supi, ()):
            raise Refusal(403)
        return quality
