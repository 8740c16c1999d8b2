"""The collector here is a mock that decodes OTLP with OpenTelemetry's own message classes."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from nefgate.gateway.records.tracing import spans
from nefgate.gateway.records.tracing.settings import TracingSettings
from tests.backend.rig import Rig
from tests.harness import GPSI, QOS, SUPI, TI, Answer, Gateway, Upstream, eventually, influence

PATH = f"/{TI}/v1/video-co/subscriptions"
PARENT = "00f067aa0ba902b7"
SERVER, CLIENT, ERROR = 2, 3, 2


def context(flags="01"):
    trace = os.urandom(16).hex()
    return trace, {"traceparent": f"00-{trace}-{PARENT}-{flags}", "tracestate": "af=1"}


@pytest.fixture(scope="module")
def collector():
    with Upstream(Answer(200)) as collector:
        yield collector


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, collector):
    tracing = {"url": collector.url, "headers": {"Authorization": "Bearer c"}, "max_queued": 20}
    with Gateway(tmp_path_factory.mktemp("tracing"), tracing=tracing | {"follow_caller": True}) as gateway:
        yield gateway


def received(collector):
    messages = [ExportTraceServiceRequest.FromString(seen.body) for seen in list(collector.requests)]
    return [span for message in messages for span in message.resource_spans[0].scope_spans[0].spans]


def spans_of(collector, trace, count):
    def arrived():
        found = {span.kind: span for span in received(collector) if span.trace_id.hex() == trace}
        return len(found) == count and found

    return eventually(arrived)


def attributes(span):
    return {each.key: each.value.string_value or each.value.int_value for each in span.attributes}


def test_a_request_joins_the_callers_trace_and_the_backend_joins_ours(gateway, collector):
    trace, headers = context()
    gateway.upstream.answer = lambda seen: Answer(201, seen.json, delay=0.05)
    reply = gateway.client().post(PATH, json=influence(), headers=headers)
    gateway.upstream.answer = None
    found = spans_of(collector, trace, 2)
    ours, backend = found[SERVER], found[CLIENT]
    assert (ours.parent_span_id.hex(), backend.parent_span_id) == (PARENT, ours.span_id)
    assert gateway.upstream.last.headers["traceparent"] == f"00-{trace}-{backend.span_id.hex()}-01"
    assert gateway.upstream.last.headers["tracestate"] == "af=1"
    assert ours.name == f"POST /{TI}/v1/{{afId}}/subscriptions"
    assert attributes(ours) == {
        "http.request.method": "POST",
        "http.response.status_code": 201,
        "http.route": f"/{TI}/v1/{{afId}}/subscriptions",
        "nefgate.request_id": reply.headers["x-request-id"],
        "nefgate.api": TI,
        "nefgate.operation": "subscriptions.create",
        "nefgate.af": "video-co",
    }
    assert ours.start_time_unix_nano < backend.start_time_unix_nano
    assert backend.start_time_unix_nano + 49e6 < backend.end_time_unix_nano < ours.end_time_unix_nano
    sent = collector.last
    assert (sent.path, sent.headers["content-type"]) == ("/v1/traces", "application/x-protobuf")
    assert sent.headers["authorization"] == "Bearer c"


@pytest.mark.parametrize("headers", [{}, {"traceparent": f"00-{'0' * 32}-{PARENT}-01", "tracestate": "a=1"}])
def test_a_request_without_a_valid_context_starts_a_trace(gateway, collector, headers):
    gateway.client().get(PATH, headers=headers)
    trace = gateway.upstream.last.headers["traceparent"].split("-")[1]
    assert int(trace, 16) and "tracestate" not in gateway.upstream.last.headers
    assert spans_of(collector, trace, 2)[SERVER].parent_span_id == b""


def test_a_refusal_is_one_span_and_only_a_failure_is_an_error(gateway, collector):
    (refused, first), (failed, second) = context(), context()
    gateway.client().post(PATH, json=influence(gpsi="msisdn-441700000003"), headers=first)
    gateway.upstream.answer = Answer(500)
    gateway.client().get(PATH, headers=second)
    gateway.upstream.answer = None
    span = spans_of(collector, refused, 1)[SERVER]
    assert (attributes(span)["nefgate.cause"], span.status.code) == ("UE_NOT_ALLOWED", 0)
    assert spans_of(collector, failed, 2)[SERVER].status.code == ERROR


def test_an_untraced_request_keeps_its_context_and_leaves_no_span(gateway, collector):
    (untraced, headers), (later, sampled) = context("00"), context()
    gateway.client().get(PATH, headers=headers)
    assert gateway.upstream.last.headers["traceparent"] == headers["traceparent"]
    gateway.client().get(PATH, headers=sampled)
    spans_of(collector, later, 2)
    assert untraced not in {span.trace_id.hex() for span in received(collector)}


def test_no_span_holds_a_subscriber_or_a_credential(gateway, collector):
    client, (trace, headers) = gateway.client(), context()
    gateway.upstream.answer = Answer(404, {"title": SUPI, "cause": SUPI})
    client.post(PATH, json=influence())
    client.get(f"{PATH}/{GPSI}")
    client.get(f"/{QOS}/v1/video-co/subscriptions", params={"ip-addrs": '[{"ipv4Addr":"10.70.0.9"}]'})
    client.get(f"/{GPSI}", headers=headers)
    gateway.upstream.answer = None
    assert spans_of(collector, trace, 1)[SERVER].name == "GET"
    everything = b"".join(seen.body for seen in collector.requests)
    for secret in (GPSI[7:], SUPI[5:], "10.70.0.9", client.headers["authorization"][7:40]):
        assert secret.encode() not in everything


def test_while_the_collector_is_away_requests_pass_and_the_queue_is_bounded(gateway, collector):
    def count(outcome):
        return gateway.metric("nefgate_trace_spans_total", outcome=outcome)

    exported = eventually(lambda: count("exported") == len(received(collector)) and count("exported"))
    collector.answer, client = Answer(503), gateway.client()
    assert {client.get(PATH).status_code for _ in range(15)} == {200}
    assert count("dropped") == 30 - 20
    eventually(lambda: "spans cannot be sent to the collector: it answered 503" in gateway.stderr)
    collector.answer = Answer(200)
    eventually(lambda: count("exported") == exported + 20)

    collector.answer = Answer(400)  # sending it again would not help
    client.get(PATH)
    eventually(lambda: count("dropped") == 12)
    collector.answer = Answer(200)


def test_spans_that_wait_are_sent_on_the_way_out(gateway, collector):
    trace, headers = context()
    gateway.client().get(PATH, headers=headers)
    assert gateway.stop() == 0
    assert spans_of(collector, trace, 2)


@pytest.mark.parametrize(("ratio", "flags", "sampled"), [(0, "01", False), (1, "00", True)])
def test_by_default_a_caller_cannot_choose_to_be_traced(ratio, flags, sampled):
    settings = TracingSettings(url="http://127.0.0.1:4318", sample_ratio=ratio)
    assert spans.begin(SimpleNamespace(headers=context(flags)[1]), settings).sampled is sampled


def test_the_extra_is_needed_only_with_a_tracing_section(tmp_path):
    without_extra = "import sys; sys.modules['opentelemetry'] = None; import nefgate.__main__"
    gateway = Gateway(tmp_path)

    def check():
        gateway.save_config()
        command = [sys.executable, "-c", without_extra, "check", "-c", gateway.config_path]
        return subprocess.run(command, capture_output=True, text=True)

    assert "is good" in check().stdout
    gateway.config["tracing"] = {"url": "http://127.0.0.1:4318"}
    assert "tracing: needs the `otel` extra" in check().stderr


def test_the_core_backend_passes_the_context_to_every_function_that_it_calls(tmp_path):
    with Rig(tmp_path) as rig:
        _, headers = context()
        for body in (influence(), influence(gpsi=None, ipv4Addr="10.70.0.1")):
            assert rig.af.post(PATH, json=body, headers=headers).status_code == 201
        assert {seen.path.split("/")[1].partition("-")[0] for seen in rig.tap.seen} >= {
            "nbsf",
            "npcf",
            "nudr",
        }
        assert all(headers.items() <= seen.headers.items() for seen in rig.tap.seen)
        rig.tap.seen.clear()
        assert rig.af.post(PATH, json=influence()).status_code == 201
        assert not any("traceparent" in seen.headers for seen in rig.tap.seen)
