"""Release 19's `trafficDataSets`, over the PCF and UDR of Release 18."""

import pytest

from tests.backend.bodies import FLOW, routing
from tests.backend.rig import ONE, TI, refused
from tests.harness import GPSI


def data_set(name):
    rule = f"permit out ip from 192.0.2.{ord(name)} to any"
    flows = [{"flowId": 1, "flowDescriptions": [rule]}]
    return {"setId": name, "trafficFilters": flows, "trafficRoutes": [{"dnai": name, "routeProfId": "p"}]}


def in_sets(names, **members):
    sets = {name: data_set(name) for name in names}
    return routing(**{"afAppId": None, "trafficRoutes": None, "trafficDataSets": sets} | members)


def routed(rig):
    """The filter that the core has for each DNAI."""
    found = [
        (data["trafficRoutes"], data["trafficFilters"][0]["flowDescriptions"])
        for data in rig.world.influence.items.values()
    ] + [
        (part["afRoutReq"]["routeToLocs"], part["medSubComps"]["1"]["fDescs"])
        for session in rig.world.sessions.items.values()
        for part in session["data"]["medComponents"].values()
    ]
    return sorted((routes[0]["dnai"], rules) for routes, rules in found)


def expected(names):
    return [(name, data_set(name)["trafficFilters"][0]["flowDescriptions"]) for name in names]


@pytest.mark.parametrize("target", [{"gpsi": GPSI}, {"ipv4Addr": ONE.ipv4}])
def test_each_set_keeps_its_own_filters_and_routes_through_updates(rig, target):
    created = rig.create(TI, in_sets("bc", **target))
    assert routed(rig) == expected("bc")
    assert (
        rig.patch(created["self"], {"trafficDataSets": {"a": data_set("a"), "d": data_set("d")}}).status_code
        == 200
    )
    assert routed(rig) == expected("abcd")
    assert rig.patch(created["self"], {"trafficDataSets": {"a": None, "c": None}}).status_code == 200
    assert routed(rig) == expected("bd")


def test_a_set_that_the_udr_refuses_takes_the_others_with_it(rig):
    rig.fail("PUT", "influenceData", 403, skip=1)
    assert rig.af.post(TI, json=in_sets("ab", gpsi=GPSI)).status_code == 403
    assert rig.held() == 0


def test_a_fault_in_a_set_is_named_by_its_place(rig):
    body = in_sets("ab", gpsi=GPSI)
    both = body | {"trafficRoutes": data_set("a")["trafficRoutes"]}
    assert refused(rig.af.post(TI, json=both)) == (400, "UNSUPPORTED_MEMBER", "/trafficRoutes")
    body["trafficDataSets"]["b"]["trafficFilters"] = [FLOW, FLOW]
    assert refused(rig.af.post(TI, json=body))[2] == "/trafficDataSets/b/trafficFilters/1/flowId"
