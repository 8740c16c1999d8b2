"""The metrics and the log line of a request."""

from tests.harness import GPSI, SUPI, TI, Answer, eventually, influence

SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"


def test_requests_are_counted_by_api_operation_af_status_and_cause(gateway):
    gateway.client().post(SUBSCRIPTIONS, json=influence())
    gateway.client().post(SUBSCRIPTIONS, json=influence(gpsi="msisdn-441700000003"))
    labels = {"api": TI, "operation": "subscriptions.create", "af": "video-co"}
    assert gateway.metric("nefgate_requests_total", **labels, status=201, cause="") == 1
    assert gateway.metric("nefgate_requests_total", **labels, status=403, cause="UE_NOT_ALLOWED") == 1
    assert gateway.metric("nefgate_request_duration_seconds_count", api=TI) == 2
    assert gateway.metric("nefgate_backend_duration_seconds_count", api=TI, backend="nef") == 1


def test_no_caller_can_grow_the_set_of_labels(gateway):
    def probe(word):
        gateway.client(None).get(f"/{word}/v1/{word}")
        gateway.client(word).get(f"/{TI}/v1/{word}/subscriptions/{word}")
        gateway.client().get(f"/{TI}/v1/{word}/subscriptions/{word}")
        gateway.client().get(f"/{word}")
        return {(sample.name, *sorted(sample.labels.items())) for sample in gateway.samples()}

    # The first count of frozen resources adds a series, a second after the start.
    eventually(lambda: any(sample.name == "nefgate_resources_frozen" for sample in gateway.samples()))
    first = probe("first")
    assert probe("second") == first


def test_each_request_has_one_log_line_with_its_id_and_no_secret(gateway):
    token = gateway.token()
    answers = [
        gateway.client(token=token).put(f"{SUBSCRIPTIONS}/{GPSI}", json=influence()),
        gateway.client(token=token + "x").get(f"{SUBSCRIPTIONS}?access_token={token}"),
    ]
    ids = [answer.headers["x-request-id"] for answer in answers]

    def lines():
        found = [line for line in gateway.request_log() if line["request_id"] in ids]
        return len(found) == 2 and found

    allowed, refused = eventually(lines)
    assert {"af": "video-co", "invoker": "INV42", "api": TI, "status": 200}.items() <= allowed.items()
    assert allowed["duration_ms"] >= allowed["backend_ms"] > 0
    assert {"af": None, "status": 401, "backend_ms": None}.items() <= refused.items()
    gateway.upstream.answer = Answer(401)
    gateway.client().get(SUBSCRIPTIONS)
    gateway.logged("answered 401")  # and so is every earlier event
    for secret in (token.rpartition(".")[2], GPSI[7:], SUPI[5:]):
        assert secret not in gateway.stdout + gateway.stderr
