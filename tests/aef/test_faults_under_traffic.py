"""One gateway with every API, at an OpenCAPIF stand-in that is slow, full or partly down."""

import pytest

from tests.aef.support import OK, provider, status, subscribed, unlimited, with_token
from tests.harness import QOS, TI, eventually
from tests.opencapif import OpenCapifStandIn, StandInInvoker

UNAVAILABLE = (503, "CAPIF_UNAVAILABLE")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    with (
        OpenCapifStandIn(folder / "stand-in") as core,
        provider(folder, core.section(poll_interval=1800), apis={"*": "nef"}) as gateway,
    ):
        subscribed(gateway)
        yield core, gateway


@pytest.fixture
def core(running):
    core = unlimited(running[0])
    core.down, core.security.seconds_per_policy, core.providers.log_room = set(), 0, 47_000
    return core


@pytest.fixture
def gateway(running):
    return running[1]


def test_every_api_keeps_its_owner_and_the_status_changes_nothing(core, gateway):
    (owned,) = core.providers.owned.values()
    assert owned == core.providers.apis.keys()
    assert len(owned) > 40
    assert status(gateway) == ("ok", {})  # it waits for the gateway's test of events
    (test,) = core.seen("PUT", "/service-apis/")
    assert test.json == core.seen("POST", "/service-apis")[0].json | {"apiId": test.json["apiId"]}
    core.requests.clear()
    assert "Events:" in gateway.run("capif", "status").stdout
    assert {seen.method for seen in core.requests} == {"GET"}


def test_a_first_call_waits_for_the_last_policy_of_a_large_context(core, gateway):
    core.security.seconds_per_policy = 0.07
    others = [api["apiName"] for api in core.providers.apis.values() if api["apiName"] != TI]
    assert with_token(gateway, StandInInvoker(core), *others, TI)() == OK


@pytest.mark.parametrize("service", ["access-control-policy", "capif-security"])
def test_one_stopped_service_gives_503_and_shows_in_the_status(core, gateway, service):
    known = with_token(gateway, StandInInvoker(core))
    assert known() == OK
    core.events.settle()
    core.events.silent = True
    new, grown = (with_token(gateway, each, QOS) for each in (StandInInvoker(core), known.invoker))
    core.down = {service}
    assert (known(), new(QOS)) == (OK, UNAVAILABLE)
    assert grown(QOS) == UNAVAILABLE
    assert "start the service" in status(gateway)[1]["Admission"]
    core.down, core.events.silent = set(), False
    eventually(lambda: new(QOS) == grown(QOS) == OK)


def test_repeated_429s_do_not_fill_the_cores_log(core, gateway):
    core.security.stock_policy = {"allowedInvocationsPerSecond": 1}
    af = with_token(gateway, StandInInvoker(core))
    outcomes = [af() for _ in range(30)]
    refused = len(outcomes) - outcomes.count(OK)

    def logged(result):
        return sum(each["apiInvokerId"] == af.id and each["result"] == result for each in core.providers.logs)

    def dropped():
        return gateway.metric("nefgate_capif_logs_dropped_total", reason="repeated_429")

    eventually(lambda: logged("200") == outcomes.count(OK) and logged("429") + dropped() == refused)
    assert 1 <= logged("429") <= 2 < refused


def test_a_full_log_is_named_and_spares_other_invokers(core, gateway):
    core.providers.log_room = 2
    busy, quiet = (with_token(gateway, StandInInvoker(core)) for _ in range(2))
    assert {busy() for _ in range(3)} == {OK}
    eventually(lambda: f"invocation log of {busy.id} is full" in gateway.stderr)
    attempts = len(core.seen("POST", "/logs"))
    assert busy() == quiet() == OK
    eventually(lambda: quiet.id in [entry["apiInvokerId"] for entry in core.providers.logs])
    assert [seen.json["apiInvokerId"] for seen in core.seen("POST", "/logs")[attempts:]] == [quiet.id]
    assert busy.id in status(gateway)[1]["Invocation logs"]
    # This test is the module's last: a new registration has new records.
    assert (
        gateway.run("capif", "withdraw", "--yes").returncode
        == gateway.run("capif", "register").returncode
        == 0
    )
    assert "Invocation logs" not in status(gateway)[1]
