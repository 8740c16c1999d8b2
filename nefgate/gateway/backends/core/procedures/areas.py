"""From the places that an AF names to tracking areas, through the operator's map."""

import math
from collections.abc import Mapping

from nefgate.gateway.backends.core.procedures.members import invalid, unsupported
from nefgate.gateway.backends.core.settings import Area, Circle
from nefgate.gateway.backends.core.values import Json, an_object, pick, pointer, present

MAX_PLACES = 64
"""Each is compared with the whole map, on the event loop."""
METRES_PER_DEGREE = 111_195
_STEPS = 72
"""A curve becomes this many straight lines, which stray from it by a thousandth of its radius."""
_POINTS = ("POINT", "POINT_ALTITUDE", "POINT_UNCERTAINTY_CIRCLE")
_ELLIPSES = ("POINT_UNCERTAINTY_ELLIPSE", "POINT_ALTITUDE_UNCERTAINTY")
_SHAPES = (*_POINTS, *_ELLIPSES, "POLYGON", "ELLIPSOID_ARC")

Point = tuple[float, float]


def tracking_areas(document: Json, areas: Mapping[str, Area]) -> list[Json]:
    """Empty only if the request names no place: one that is off the map is refused, never left out."""
    chosen: list[Area] = []
    for index, zone in enumerate(document.get("validGeoZoneIds", ())):
        if zone not in areas:
            raise unsupported([pointer("validGeoZoneIds", index)], "is not a zone on the operator's map")
        chosen.append(areas[zone])
    places = {pointer("geoAreas", index): place for index, place in enumerate(document.get("geoAreas", ()))}
    return _tais([*chosen, *_touched(places, areas, "/geoAreas")])


def tracking_areas_of(places: Mapping[str, Json], areas: Mapping[str, Area], where: str) -> list[Json]:
    """`places` has each GeographicalArea of the member at `where`, by its pointer."""
    return _tais(_touched(places, areas, where))


def network_area(location: Json | None, areas: Mapping[str, Area], where: str) -> Json:
    """From a LocationArea5G to a NetworkAreaInfo. Empty only if there is no `location`."""
    if location is None:
        return {}
    places = {
        f"{where}/{member}/{index}": {kind: place}
        for member, kind in (("geographicAreas", "shapes"), ("civicAddresses", "civicAddress"))
        for index, place in enumerate(location.get(member, ()))
    }
    named = location.get("nwAreaInfo", {})
    if not (area := named | present(tais=[*named.get("tais", ()), *tracking_areas_of(places, areas, where)])):
        raise invalid(where, "must name a place")
    return dict(area)


def _touched(places: Mapping[str, Json], areas: Mapping[str, Area], where: str) -> list[Area]:
    if len(places) > MAX_PLACES:
        raise unsupported([where], f"may hold {MAX_PLACES} places at most")
    chosen: list[Area] = []
    for at, place in places.items():
        shape, address = an_object(place.get("shapes")), an_object(place.get("civicAddress"))
        if shape and shape["shape"] not in _SHAPES:
            member = "shape" if "/geographicAreas/" in at else "shapes/shape"
            raise unsupported([f"{at}/{member}"], f"must be one of {', '.join(_SHAPES)}")
        found = [
            area
            for area in areas.values()
            if (shape and area.circle and _touches(shape, area.circle)) or _nested(address, area.civic)
        ]
        if not found:
            raise unsupported([at], "touches no area on the operator's map")
        chosen += found
    return chosen


def _tais(chosen: list[Area]) -> list[Json]:
    codes = sorted({(tai.mcc, tai.mnc, tai.tac) for area in chosen for tai in area.tracking_areas})
    return [{"plmnId": {"mcc": mcc, "mnc": mnc}, "tac": tac} for mcc, mnc, tac in codes]


def _nested(asked: Json, mapped: Mapping[str, str]) -> bool:
    """One address lies within the other if it says all that the other says."""
    one, other = ({(name, str(text).casefold()) for name, text in each.items()} for each in (asked, mapped))
    return bool(one and other) and (one <= other or other <= one)


def _touches(shape: Json, circle: Circle) -> bool:
    if shape["shape"] != "POLYGON":
        extent = sum(pick(shape, "uncertainty", "innerRadius", "uncertaintyRadius").values())
        extent += max(pick(shape.get("uncertaintyEllipse", {}), "semiMajor", "semiMinor").values(), default=0)
        if math.hypot(*_offset(shape["point"], circle)) > circle.radius + extent:
            return False  # as most of a map is, which spares drawing the outline
    points = _outline(shape, circle)
    reach = circle.radius + (shape["uncertainty"] if shape["shape"] == "POINT_UNCERTAINTY_CIRCLE" else 0)
    inside = False
    for (x1, y1), (x2, y2) in zip(points, points[1:] + points[:1], strict=True):
        dx, dy = x2 - x1, y2 - y1
        along = min(max(-(x1 * dx + y1 * dy) / (dx * dx + dy * dy or 1), 0), 1)
        if math.hypot(x1 + along * dx, y1 + along * dy) <= reach:
            return True
        if (y1 > 0) != (y2 > 0) and x1 - y1 * dx / dy > 0:
            inside = not inside
    return inside


def _outline(shape: Json, circle: Circle) -> list[Point]:
    """Seen from above, since a tracking area has no height. 3GPP's angles run clockwise from north."""
    if shape["shape"] == "POLYGON":
        return [_offset(corner, circle) for corner in shape["pointList"]]
    x, y = _offset(shape["point"], circle)

    def towards(degrees: float, ahead: float, aside: float = 0) -> Point:
        sin, cos = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
        return x + ahead * sin + aside * cos, y + ahead * cos - aside * sin

    if shape["shape"] in _ELLIPSES:
        ellipse = shape["uncertaintyEllipse"]
        bearing, major, minor = ellipse["orientationMajor"], ellipse["semiMajor"], ellipse["semiMinor"]
        turns = (math.tau * step / _STEPS for step in range(_STEPS))
        return [towards(bearing, major * math.cos(turn), minor * math.sin(turn)) for turn in turns]
    if shape["shape"] == "ELLIPSOID_ARC":
        inner, outer = shape["innerRadius"], shape["innerRadius"] + shape["uncertaintyRadius"]
        angles = [shape["offsetAngle"] + shape["includedAngle"] * step / _STEPS for step in range(_STEPS + 1)]
        return [towards(angle, outer) for angle in angles] + [towards(angle, inner) for angle in angles[::-1]]
    return [(x, y)]


def _offset(point: Json, circle: Circle) -> Point:
    """Metres east and north of the centre. A flat earth will do at the scale of a tracking area."""
    east = ((point["lon"] - circle.lon + 180) % 360 - 180) * math.cos(math.radians(circle.lat))
    return east * METRES_PER_DEGREE, (point["lat"] - circle.lat) * METRES_PER_DEGREE
