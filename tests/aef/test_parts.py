"""The provider's parts in one process, for what a whole gateway cannot be made to do on cue."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest
import uvloop
from prometheus_client import REGISTRY

from nefgate.capif.provider import management
from nefgate.capif.provider.access import Allowance, Entry, InvokerAccess, read_allowances, read_context
from nefgate.capif.provider.client import CcfClient, Endpoint
from nefgate.capif.provider.exposure import subscribe
from nefgate.capif.provider.publishing import Resource, ServiceApi, describe
from nefgate.capif.provider.registration import ROLES, Function, Registration
from nefgate.common.background import Background
from nefgate.common.problems import Problem
from nefgate.gateway.aef.admission import Admission
from nefgate.gateway.aef.inquiry import Inquiry
from nefgate.gateway.aef.invocation_log import InvocationLog
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.lookups import Lookups
from nefgate.gateway.aef.pauses import Pauses
from nefgate.gateway.aef.replaced import ReplacedCertificates
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.aef.shared_state import SharedState
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.state.settings import StateSettings
from nefgate.gateway.state.store import Store, StoreError
from tests.harness import QOS, TI, Answer, Upstream, free_port
from tests.harness.openapi import schema_errors

ALLOWED = InvokerAccess({"id-1": Entry(("PKI",))}, {"id-1": Allowance(10, None, ((0.0, 2.0**40),))})
GONE = InvokerAccess()


@asynccontextmanager
async def two_workers(state, folder):
    """Each is a (link, ledger) pair. Their core is down."""
    store = Store(StateSettings.model_validate(state, context={"base": folder}))
    await store.open()
    links = [CcfLink(Endpoint(f"http://127.0.0.1:{free_port()}", None, 5, folder)) for _ in range(2)]
    ledgers = [SharedState(store, link) for link in links]
    functions = {role: Function(key="", csr="", id=role) for role in ROLES}
    api_ids = {TI: "id-1", QOS: "id-2"}
    await ledgers[0].register(
        Registration(name="n", secret="s", functions=functions, api_ids=api_ids), anew=True
    )
    await ledgers[1].sync()
    try:
        yield list(zip(links, ledgers, strict=True))
    finally:
        for link in links:
            await link.close()
        store.close()


@pytest.mark.parametrize("synced_meanwhile", [False, True])
def test_a_slow_answer_cannot_undo_a_later_revocation(state, tmp_path, synced_meanwhile):
    async def run():
        async with two_workers(state, tmp_path) as ((_, slow), (_, quick)):
            asked = slow.mark()
            await quick.record({"INV1": GONE}, quick.mark())
            if synced_meanwhile:
                await slow.sync()
            await slow.record({"INV1": ALLOWED, "INV2": ALLOWED}, asked)
            await quick.sync()
            assert slow.invokers == quick.invokers == {"INV1": GONE, "INV2": ALLOWED}
            assert slow.unsaved == {"INV1"}

    asyncio.run(run())


def test_without_the_store_each_worker_polls_and_revokes_by_itself(tmp_path, monkeypatch):
    async def refuse(work):
        raise StoreError

    async def run():
        async with two_workers({}, tmp_path) as ((_, first), (_, second)):
            await first.record({"INV1": ALLOWED}, first.mark())
            with monkeypatch.context() as patch:
                patch.setattr(first.store, "run", refuse)
                assert [await first.take_poll(60), await second.take_poll(60)] == [True, True]
                await first.record({"INV1": GONE}, first.mark())
                await first.sync()
                assert first.invokers["INV1"] == GONE
                assert not await first.take_poll(60)
            await first.record({"INV1": GONE}, first.mark())
            await second.sync()
            assert (second.invokers["INV1"], first.unsaved) == (GONE, set())

    asyncio.run(run())


@pytest.mark.parametrize(
    ("standing", "status"),
    [
        (ALLOWED, None),
        (replace(ALLOWED, allowances={"id-1": Allowance(periods=((2.0**39, 2.0**40),))}), None),
        (replace(ALLOWED, allowances={"id-1": Allowance(periods=((0.0, 1.0),))}), 403),
        (replace(ALLOWED, allowances={"id-1": Allowance(per_second=0)}), 403),
        (replace(ALLOWED, allowances={}), 503),  # the core is down, so the policy cannot be read
        (replace(ALLOWED, revoked=frozenset({"id-1"})), 403),
        (InvokerAccess({"id-2": Entry(("PKI",))}, {"id-2": Allowance()}), 403),
        (InvokerAccess(offboarded=1.0), 403),
        (None, 503),
    ],
)
def test_an_af_is_a_recipient_while_one_of_its_invokers_is_admitted(tmp_path, standing, status):
    async def run():
        async with two_workers({}, tmp_path) as ((link, shared), _):
            lookups = Lookups(Inquiry(link, shared, policy_api=True), Background(), 5)
            admission = Admission(CapifSettings(url=link.endpoint.url), link, shared, lookups)
            await shared.record({"INV1": GONE} | ({"INV2": standing} if standing else {}), shared.mark())
            try:
                await admission.check_recipient(["INV1", "INV2"], TI)
            except Problem as problem:
                return problem.status

    assert asyncio.run(run()) == status


def test_a_refresh_always_gets_an_answer_that_was_read_after_it_began(monkeypatch):
    monkeypatch.setattr("nefgate.gateway.aef.lookups.MISS_SECONDS", 0.0104)  # uvloop rounds that down
    core = SimpleNamespace(context=0, read=None, asked=asyncio.Event())

    async def ask_the_core(invoker, api_ids):
        context = core.context
        core.asked.set()
        await asyncio.sleep(0.001)
        core.read = context

    async def run():
        lookups = Lookups(SimpleNamespace(invoker=ask_the_core), Background(), 5)
        for core.context in range(20):
            assert await lookups.refresh("INV1")
            assert core.read == core.context
        core.asked.clear()
        earlier = asyncio.create_task(lookups.refresh("INV1"))
        await core.asked.wait()
        core.context = "changed while it was being read"
        assert await lookups.refresh("INV1")
        assert core.read == core.context
        assert await earlier

    uvloop.run(run())


def test_a_new_certificate_is_reported_also_by_a_worker_that_had_not_heard_of_it(monkeypatch):
    known, reported = {"INV1": InvokerAccess(certificate="old")}, []

    async def ask_the_core(*_):
        known["INV1"] = InvokerAccess(certificate="new", renewing=True)
        return True

    async def report(client, invoker, certificate):
        reported.append((invoker, certificate))

    async def run():
        link, admission = SimpleNamespace(client=None), SimpleNamespace(access=known.get)
        lookups, inquiry = SimpleNamespace(ask=ask_the_core), SimpleNamespace(invoker=ask_the_core)
        replaced = ReplacedCertificates(link, admission, lookups, inquiry, Background())
        await replaced.check(SimpleNamespace(invoker="INV1", certificate="new"))
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    monkeypatch.setattr("nefgate.capif.provider.exposure.report_certificate_use", report)
    asyncio.run(run())
    assert reported == [("INV1", "new")]


@pytest.mark.parametrize(("failures", "caught_up"), [(1, True), (2, False)])
def test_catching_up_after_a_pause_outlasts_one_refused_read(failures, caught_up):
    reads = []

    async def sync():
        reads.append(len(reads) >= failures)
        if not reads[-1]:
            raise StoreError("too many uses are waiting")

    asyncio.run(Pauses(SimpleNamespace(sync=sync), Background()).catch_up())
    assert reads == [False, caught_up]


def test_logs_wait_out_an_outage_in_a_bounded_queue(tmp_path):
    def dropped(reason):
        return REGISTRY.get_sample_value("nefgate_capif_logs_dropped_total", {"reason": reason})

    async def run():
        async with two_workers({}, tmp_path) as ((link, _), _):
            log, before = InvocationLog(link, capacity=10), (dropped("full"), dropped("shutdown"))
            for _ in range(14):
                log.add("INV1", load_catalogue(()).apis[TI].operations[0], 200, 0.01, "1.1")
            assert (await log.flush(), log.waiting) == (False, 10)
            await log.drain()
            assert (dropped("full") - before[0], dropped("shutdown") - before[1]) == (4, 10)

    asyncio.run(run())


def test_only_entries_for_our_aef_and_apis_count():
    entries = [
        {"aefId": "other", "apiId": "a", "selSecurityMethod": "OAUTH"},
        {"aefId": "other", "selSecurityMethod": "OAUTH"},
        {"interfaceDetails": {}, "selSecurityMethod": "OAUTH"},
        {"aefId": "ours", "apiId": "*", "selSecurityMethod": "OAUTH"},
        {"aefId": "ours", "apiId": "a", "prefSecurityMethods": ["OAUTH"]},
        {"interfaceDetails": {}, "apiId": "b", "selSecurityMethod": "PKI"},
        None,
    ]
    assert read_context(entries, "ours", frozenset("ab")) == {"b": Entry(("PKI",))}


@pytest.mark.parametrize(
    "fault",
    [
        {"allowedInvocationsPerSecond": "10"},
        {"allowedInvocationTimeRangeList": [{"stopTime": "soon"}]},
        {"allowedInvocationTimeRangeList": "always"},
    ],
)
def test_a_policy_that_cannot_be_read_allows_nothing(fault):
    assert read_allowances([{"apiInvokerId": "A", **fault}, {"apiInvokerId": "B"}]) == {"B": Allowance()}


@pytest.mark.parametrize(
    "root",
    ["https://localhost:8443", "https://[2001:db8::1]/nef", "https://nef:8443/a", "https://nef.example.org"],
)
def test_any_api_root_is_published_in_a_form_that_the_schema_takes(root):
    api = ServiceApi(TI, "v1", "Title", (Resource("all", "/{afId}/subscriptions", ("GET",), True),))
    description = describe(api, "AEF1", root, ["OAUTH"])
    assert schema_errors("TS29222_CAPIF_Publish_Service_API.yaml", "ServiceAPIDescription", description) == []


def test_a_refusal_that_quotes_the_request_brings_no_secret_into_the_log(tmp_path):
    functions = {role: Function(key="", csr="", id=role) for role in ROLES}
    # After a lost answer, regSec is an earlier token than the one in the header.
    draft = Registration(name="n", secret="hidden-1", functions=functions)

    async def refusals(url):
        client = CcfClient(Endpoint(url, None, 30, tmp_path), draft)
        calls = (
            management.register(client, draft, "hidden-2", "a token"),
            subscribe(client, f"{url}/hidden-3"),
        )
        errors = await asyncio.gather(*calls, return_exceptions=True)
        await client.close()
        return [str(error) for error in errors]

    def quote(seen):
        sent = [seen.json.get(name) for name in ("regSec", "notificationDestination")]
        return Answer(400, {"detail": f"{sent} {seen.headers.get('authorization')}"})

    with Upstream(quote) as core:
        texts = asyncio.run(refusals(core.url))
    assert [("<secret>" in text, "hidden" in text) for text in texts] == [(True, False)] * 2
