"""The reference of metrics, from Prometheus's registry."""

import pkgutil
import re
from importlib import import_module

from prometheus_client import REGISTRY

import nefgate
from nefgate.common.metrics import OptionalGauge
from tests.docs.markdown import prose, table

# By what follows `nefgate_`. The first match wins.
GROUPS = {
    "Requests": "request|connections",
    "Tokens and policy": "token|policy|validation",
    "Limits": "limit|quota|resource_",
    "Identifiers": "translation|identity|udm|concealed",
    "Backends": "backend|upstream",
    "5G core": "southbound",
    "Notifications": "notification",
    "CAPIF": "capif|embedded_core",
    "The gateway itself": "",
}


def registered():
    """Each metric by its name as scraped. A metric registers when its module is imported, or it is set."""
    for module in pkgutil.walk_packages(nefgate.__path__, "nefgate."):
        if not re.search(r"\.migrations|__main__", module.name):
            for each in vars(import_module(module.name)).values():
                if isinstance(each, OptionalGauge):
                    each.set(0)
    return {
        metric._name + ("_total" if metric._type == "counter" else ""): metric
        for metric, names in REGISTRY._collector_to_names.items()
        if any(name.startswith("nefgate_") for name in names)
    }


def describe():
    groups = {title: [] for title in GROUPS}
    for name, metric in sorted(registered().items()):
        title = next(title for title, start in GROUPS.items() if re.match(f"nefgate_({start})", name))
        labels = ", ".join(f"`{label}`" for label in metric._labelnames)
        groups[title].append([f"`{name}`", metric._type, labels, prose(metric._documentation)])
    header = ["Metric", "Type", "Labels", "Meaning"]
    return "\n\n".join(f"## {title}\n\n{table(header, rows)}" for title, rows in groups.items())
