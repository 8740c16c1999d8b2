"""An AF's guidance for URSP rules (TS 29.522 4.4.20). The UDR takes it as it is, but for the places."""

from collections.abc import Mapping
from copy import deepcopy

from nefgate.gateway.backends.core.apis.types import APPLICATIONS, MCC, PLACES, TAI, not_empty
from nefgate.gateway.backends.core.procedures.areas import MAX_PLACES, tracking_areas_of
from nefgate.gateway.backends.core.procedures.members import unsupported
from nefgate.gateway.backends.core.settings import Area
from nefgate.gateway.backends.core.values import Json, pointer
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import ETHERNET_FLOW, PLMN, SLICE
from nefgate.gateway.validation.shapes import List, Object, Report, each, one_of

NETWORKS = List(
    Object(
        {"plmnId": PLMN, "mcc": MCC, "mncs": List(PLMN.members["mnc"]), "anyPlmnInd": f.FLAG},
        one_of("plmnId", "mcc", "anyPlmnInd"),
    )
)


def _pin_or_others(value: Json, report: Report) -> None:
    if "pinId" in value and len(value) > 1:
        report.fault("cannot be given together with other components", "pinId")


_TRAFFIC = Object(
    {
        "appDescs": APPLICATIONS,
        **each(List(f.NAME), "flowDescs domainDescs dnns connCaps"),
        "ethFlowDescs": List(ETHERNET_FLOW),
        "pinId": f.NAME,
    },
    not_empty,
    _pin_or_others,
)
_ROUTE = Object(
    {
        **each(f.NAME, "dnn pduSessType"),
        "snssai": SLICE,
        "precedence": f.COUNT,
        "spatialValidityAreas": PLACES,
        "spatialValidityTais": List(TAI),
    },
    not_empty,
)
RULES = List(
    Object(
        {
            "trafficDesc": _TRAFFIC,
            "relatPrecedence": f.COUNT,
            "visitedNetDescs": NETWORKS,
            "routeSelParamSets": List(_ROUTE),
        },
        not_empty,
    )
)


def for_core(rules: list[Json], areas: Mapping[str, Area]) -> list[Json]:
    routes = [route for rule in rules for route in rule.get("routeSelParamSets", ())]
    if sum(len(route.get("spatialValidityAreas", ())) for route in routes) > MAX_PLACES:
        raise unsupported(["/urspGuidance"], f"may hold {MAX_PLACES} places at most")
    rules = deepcopy(rules)
    for index, rule in enumerate(rules):
        for number, route in enumerate(rule.get("routeSelParamSets", ())):
            if places := route.pop("spatialValidityAreas", None):
                where = pointer("urspGuidance", index, "routeSelParamSets", number, "spatialValidityAreas")
                found = tracking_areas_of(
                    {f"{where}/{at}": place for at, place in enumerate(places)}, areas, where
                )
                route["spatialValidityTais"] = route.get("spatialValidityTais", []) + found
    return rules
