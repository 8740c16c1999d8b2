"""The habits of free5GC's PCF, from runs and the source of v4.2.3."""

from collections import Counter
from itertools import count

from nefgate.demo.sandbox.core.pcf_habits import Habits, Refusal, bit_rates, components
from nefgate.demo.sandbox.core.shelf import Json

_MEDIA = {"AUDIO": 1, "VIDEO": 2, "APPLICATION": 2}


class Free5gcHabits(Habits):
    def restart(self) -> None:
        super().restart()
        self._made: Counter[str] = Counter()
        self._numbers = count(1)
        self._held: dict[str, list[str]] = {}
        self._patched: set[str] = set()

    def create(self, supi: str, data: Json) -> str:
        routing = {"dnn", "afAppId"} <= data.keys() and int(data["suppFeat"], 16) & 1
        if "afRoutReq" in data and not routing:
            raise Refusal(403)
        names = [name for component in components(data) for name in self._install(supi, component, data)]
        if "afRoutReq" in data and not names:
            names = [self._rule(supi, {"flows": [], "appId": data["afAppId"]})]
        if "sponId" in data:
            raise Refusal(403)  # its SMF does not offer sponsoring, and the rules above stay behind
        self._made[supi] += 1
        key = f"{supi}-{self._made[supi]}"
        self._held[key] = names
        return key

    def update(self, supi: str, key: str, patch: Json, data: Json) -> None:
        if patch.get("afRoutReq") and patch["afRoutReq"].get("spVal") is None:
            raise Refusal(400, "ERROR_REQUEST_PARAMETERS")
        for component in components(patch):
            if None in (component.get("medSubComps") or {}).values():
                raise Refusal(500, "SYSTEM_FAILURE")  # the real one panics
            if key not in self._patched:  # only the first update removes the old rules
                self._patched.add(key)
                self.delete(supi, key)
            if component.get("medSubComps"):  # a rule for an application is not made again
                self._held[key] = self._held.get(key, []) + self._install(supi, component, data)
        if "evSubsc" not in patch:
            data.pop("evSubsc", None)

    def delete(self, supi: str, key: str) -> None:
        for name in self._held.pop(key, ()):
            self.rules[supi].pop(name, None)

    def _install(self, supi: str, component: Json, data: Json) -> list[str]:
        """One rule for each flow, or one for the application."""
        quality = _MEDIA.get(component.get("medType", ""), 9)
        flows = [flow.get("fDescs", []) for flow in component.get("medSubComps", {}).values()]
        names = []
        for filters in flows or [[]]:
            rates = bit_rates(component, filters) if quality != 9 else {}
            application = {} if flows else {"appId": data.get("afAppId")}
            names.append(self._rule(supi, {"5qi": quality, "flows": filters} | rates | application))
        return names

    def _rule(self, supi: str, wanted: Json) -> str:
        """A rule that matches is used as it is, whoever made it. One without flows matches any flows."""
        for name, rule in self.rules[supi].items():
            if "appId" in wanted:
                if rule.get("appId") == wanted["appId"]:
                    return name
            elif set(rule["flows"]) <= set(wanted["flows"]):
                return name
        name = f"PccRuleId-{next(self._numbers)}"
        self.rules[supi][name] = wanted
        return name
