"""The circuit breaker in front of each function of the core."""

import time
from types import SimpleNamespace

import uvloop

from nefgate.gateway.backends import circuit
from nefgate.gateway.backends.core.dialects import DIALECTS
from nefgate.gateway.backends.core.settings import Peer
from nefgate.gateway.backends.core.southbound import link
from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from tests.backend.bodies import routing
from tests.backend.rig import TI, Rig, refused
from tests.harness import GPSI, Upstream


def test_timeouts_open_the_circuit_only_for_the_af_that_met_them(tmp_path):
    def options(url):
        return {"udm": {"url": url, "timeout": 2, "failures": 1, "cooldown": 600}}

    with Rig(tmp_path, options=options) as rig, rig.case():
        rig.fail("GET", GPSI)
        assert refused(rig.af.post(TI, json=routing(gpsi=GPSI))) == (504, "BACKEND_TIMEOUT")
        assert refused(rig.af.post(TI, json=routing(gpsi=GPSI))) == (503, "BACKEND_UNAVAILABLE")
        assert len(rig.sent("GET", GPSI)) == 1
        assert rig.gateway.metric("nefgate_southbound_requests_total", outcome="circuit_open") == 1
        rig.create(TI.replace("video-co", "other-co"), routing(gpsi="msisdn-441700000003"), rig.other)


def test_an_instance_that_is_down_is_skipped_by_all_until_a_trial_works(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0, perf_counter=time.perf_counter)
    monkeypatch.setattr(circuit, "time", clock)
    monkeypatch.setattr(link, "time", clock)
    pcfs = link.NfClient("pcf", Peer(protocol="http1", failures=2, cooldown=10), DIALECTS["3gpp"])
    down = Upstream()

    async def status(af, server):
        try:
            with link.on_behalf_of(af):
                return (await pcfs.send("GET", f"{server.url}/{af}")).status
        except SouthboundError as error:
            assert not error.maybe_applied
            return error.status

    async def scenario():
        assert [await status(af, down) for af in "ab"] == [503, 503]
        with down, Upstream() as other:
            assert (await status("c", down), await status("c", other), down.requests) == (503, 200, [])
            clock.monotonic = lambda: 11
            assert [await status(af, down) for af in "abc"] == [200] * 3
            await pcfs.close()

    uvloop.run(scenario())
