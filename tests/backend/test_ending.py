"""`nefgate resources` on the core backend, where only the UDM knows a subscriber's names."""

import json

from tests.backend.bodies import routing
from tests.harness import GPSI, SUPI, TI, eventually


def test_a_route_is_found_by_its_supi_and_ended_in_the_core(rig):
    created = rig.af.post(f"/{TI}/v1/video-co/subscriptions", json=routing(gpsi=GPSI))
    assert created.status_code == 201
    assert rig.world.influence.items
    ended = rig.gateway.run("resources", "end", "--adopt", "--ue", SUPI, "--api", TI, "--yes", "--json")
    assert ended.returncode == 0, ended.stderr
    (row,) = json.loads(ended.stdout)
    assert (row["state"], row["ues"]) == ("live", [GPSI])
    eventually(lambda: not rig.world.influence.items)
    assert rig.af.get(created.headers["location"]).status_code == 404
