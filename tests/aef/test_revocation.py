"""Revocation on every node, outages of the core, and what an offboarding releases."""

from tests.aef.support import NO_CONTEXT, OK, OPEN, Af, polls_pass, provider, with_token
from tests.harness import TI, Answer, eventually, influence
from tests.opencapif import StandInInvoker

UNAVAILABLE = (503, "CAPIF_UNAVAILABLE")


def test_nodes_share_the_registration_and_an_event_at_one_reaches_both(core, tmp_path, state):
    capif = core.section(poll_interval=1800)
    with (
        provider(tmp_path / "a", capif, state=state) as hearing,
        provider(tmp_path / "b", capif, state=state, internal=None, api_root=hearing.url) as deaf,
    ):
        eventually(lambda: core.events.subscriptions)
        here = with_token(hearing, StandInInvoker(core))
        there = Af(deaf, here.invoker, here.token)
        assert here() == there() == OK
        assert len(core.providers.registrations) == 1
        here.invoker.offboard()
        eventually(lambda: here() == there() == NO_CONTEXT)


def test_the_poll_finds_a_revocation_and_an_outage_serves_the_last_good_state(core, tmp_path):
    core.events.silent = True
    with provider(tmp_path, core.section(poll_interval=1)) as gateway:
        known, revoked, unknown = (with_token(gateway, StandInInvoker(core)) for _ in range(3))
        assert known() == revoked() == OK
        revoked.invoker.offboard()
        eventually(lambda: revoked() == NO_CONTEXT)

        core.intercept = lambda *_: Answer(404, body=b"<html>no such upstream</html>")
        eventually(lambda: gateway.metric("nefgate_capif_up") == 0)
        assert known() == OK
        core.stop()
        gateway.kill()
        gateway.start()
        known, revoked, unknown = (Af(gateway, af.invoker, af.token) for af in (known, revoked, unknown))
        assert (known(), revoked(), unknown()) == (OK, NO_CONTEXT, UNAVAILABLE)
        status = gateway.run("capif", "status")
        assert (status.returncode, "degraded" in status.stdout, "cannot connect" in status.stdout) == (
            1,
            True,
            True,
        )

        gateway.config["capif"]["max_stale"] = 2
        known, unknown = (Af(gateway, af.invoker, af.token) for af in (known, unknown))
        gateway.restart()
        eventually(lambda: known() == UNAVAILABLE and gateway.metric("nefgate_capif_stale") == 1)
        core.intercept = None
        core.start()
        eventually(lambda: known() == unknown() == OK and gateway.metric("nefgate_capif_up") == 1)


def test_resources_are_released_only_when_the_core_confirms_that_the_last_invoker_left(core, tmp_path):
    first, second, lonely, leaver = (StandInInvoker(core) for _ in range(4))
    afs = {"pair": {"invokers": [first.id, second.id], **OPEN}, "lonely": {"invokers": [lonely.id], **OPEN}}
    afs["leaver"] = {"invokers": [leaver.id], **OPEN}
    with provider(tmp_path, core.section(poll_interval=1, release_after=0.1), policy={"afs": afs}) as gateway:
        for af, invoker in [("pair", first), ("pair", second), ("lonely", lonely), ("leaver", leaver)]:
            created = with_token(gateway, invoker).client.post(
                f"/{TI}/v1/{af}/subscriptions", json=influence()
            )
            assert created.status_code == 201

        def released():
            return {af for af in afs if f"the AF {af} was offboarded: releasing" in gateway.stderr}

        leaver.offboard()  # shows that a release would be seen
        first.offboard()
        with core.lock:
            core.security.delete(None, second.id)
        eventually(lambda: "the AF pair still has one" in gateway.stderr and released())
        polls_pass(core)
        assert released() == {"leaver"}

        # A core that has lost its database knows neither invokers nor APIs.
        core.intercept = lambda seen, _: (
            Answer(200, [])
            if "/service-apis" in seen.path
            else Answer(404, {"detail": "Invoker not found"})
            if "/trustedInvokers" in seen.path
            else None
        )
        eventually(lambda: gateway.metric("nefgate_capif_invokers") == 0)

        # The poll skips offboarded invokers, so these questions come from weighing the release. The
        # gateway asks again only once it has decided to wait.
        def questions():
            return len(core.seen("GET", f"/trustedInvokers/{lonely.id}"))

        before = questions()
        eventually(lambda: "lonely" in released() or questions() >= before + 2)
        assert released() == {"leaver"}


def test_offboarding_the_last_invoker_releases_that_af_alone(core, tmp_path):
    plugin = (
        "from pathlib import Path\n"
        "from nefgate.gateway.backends.contract import Backend\n"
        "from nefgate.common.messages import Reply\n"
        "class Noting(Backend):\n"
        "    async def handle(self, call):\n"
        "        return Reply(200, [])\n"
        "    async def release(self, af):\n"
        "        Path(__file__).with_name(f'released-{af}').touch()\n"
    )
    gateway = provider(tmp_path, core.section(release_after=0.1), backends={"nef": {"type": "noting:Noting"}})
    gateway.write("noting.py", plugin)
    with gateway:
        eventually(lambda: core.events.subscriptions)
        leaving, staying = (with_token(gateway, StandInInvoker(core)) for _ in range(2))
        assert leaving() == staying() == OK
        leaving.invoker.offboard()
        assert eventually(lambda: list(tmp_path.glob("released-*"))) == [tmp_path / f"released-{leaving.id}"]
        assert (leaving(), staying()) == (NO_CONTEXT, OK)
