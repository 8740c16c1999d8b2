"""Replies as real backends write them: the lawful or harmless ones pass, and the rest name their fault."""

import gzip
import json
import zlib

import pytest

from tests.harness import GPSI, QOS, SUPI, TI, Answer, Gateway, Upstream, eventually, influence

SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"
POD = "10.244.3.17:8080"


@pytest.fixture(scope="module")
def sibling():
    with Upstream() as upstream:
        yield upstream


@pytest.fixture(scope="module")
def running(tmp_path_factory, sibling):
    backend = {"failures": 1000, "max_reply_bytes": 100_000, "redirects": [sibling.url]}
    with Gateway(tmp_path_factory.mktemp("replies"), backend=backend) as gateway:
        yield gateway


def create(gateway, answer=None, **members):
    gateway.upstream.answer = answer
    return gateway.client().post(SUBSCRIPTIONS, json=influence(**members))


@pytest.mark.parametrize("body", [b"null", b"null\n", b"", b"\xef\xbb\xbf[]"])
def test_an_empty_list_may_be_written_in_any_way(gateway, body):
    gateway.upstream.answer = Answer(200, body=body)
    response = gateway.client().get(SUBSCRIPTIONS)
    assert (response.status_code, response.json()) == (200, [])


@pytest.mark.parametrize("body", [b"null", b"", b"OK", b'"deleted"', b"true"])
def test_a_deletion_may_be_confirmed_with_200_and_no_document(gateway, body):
    link = create(gateway).headers["location"]
    gateway.upstream.answer = Answer(200, body=body)
    assert gateway.client().delete(link).status_code == 204


@pytest.mark.parametrize("body", [b"<html>Sign in</html>", b"false"])
def test_a_page_or_a_no_does_not_confirm_a_deletion(gateway, body):
    link = create(gateway).headers["location"]
    gateway.upstream.answer = Answer(200, body=body)
    assert gateway.client().delete(link).status_code == 502


@pytest.mark.parametrize(("coding", "compress"), [("gzip", gzip.compress), ("Deflate", zlib.compress)])
def test_a_compressed_reply_is_read_and_concealed(gateway, coding, compress):
    body = compress(json.dumps(influence(supi=SUPI)).encode())
    headers = {"location": f"{SUBSCRIPTIONS}/{coding}", "content-encoding": coding, "server": "caf\xe9"}
    response = create(gateway, Answer(201, headers=headers, body=body))
    assert (response.status_code, response.json()) == (201, influence())
    assert "content-encoding" not in response.headers


@pytest.mark.parametrize("compressed", [False, True])
def test_a_list_over_the_limit_has_its_own_cause(gateway, compressed):
    body = json.dumps([influence()] * 1000).encode()
    headers = {"content-encoding": "gzip"} if compressed else {}
    gateway.upstream.answer = Answer(200, headers=headers, body=gzip.compress(body) if compressed else body)
    problem = gateway.client().get(SUBSCRIPTIONS).json()
    assert (problem["status"], problem["cause"]) == (502, "BACKEND_REPLY_TOO_LARGE")
    assert "100000 bytes" in problem["detail"]
    assert gateway.logged("over `max_reply_bytes`")
    assert gateway.metric("nefgate_upstream_up") == 1


SPELLINGS = {
    "no-scheme": (201, f"{POD}{SUBSCRIPTIONS}/{{}}", None),
    "named-host": (201, f"nef:8080{SUBSCRIPTIONS}/{{}}", None),
    "two-slashes": (201, f"//{POD}{SUBSCRIPTIONS}/{{}}", None),
    "prefix": (201, f"http://{POD}/nef/api/v1{SUBSCRIPTIONS}/{{}}/", None),
    "api-as-prefix": (201, f"http://{POD}/{TI}{SUBSCRIPTIONS}/{{}}", None),
    "doubled-slash": (201, f"http://{POD}{SUBSCRIPTIONS}//{{}}", None),
    "other-version": (201, f"/{TI}/v2/video-co/subscriptions/{{}}", None),
    "no-af": (201, f"/{TI}/v1/subscriptions/{{}}", None),
    "own-layout": (201, f"http://{POD}/rules/{{}}?node=3", None),
    "bare": (201, "{}", None),
    "dot": (201, "./{}", None),
    "by-self": (201, None, "self"),
    "by-link": (201, None, "link"),
    "collection-and-self": (201, SUBSCRIPTIONS, "self"),
    "with-200": (200, f"{SUBSCRIPTIONS}/{{}}", None),
    "with-200-and-link": (200, None, "link"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_created_resource_is_recorded_and_gets_a_live_link(gateway, name):
    status, location, member = SPELLINGS[name]
    document = influence(**{member: f"{POD}{SUBSCRIPTIONS}/{name}"} if member else {})
    response = create(
        gateway, Answer(status, document, {"location": location.format(name)} if location else {})
    )
    link = f"{gateway.url}{SUBSCRIPTIONS}/{name}"
    assert (response.status_code, response.headers["location"]) == (201, link)
    assert response.json() == influence(**{member: link} if member else {})
    gateway.upstream.reset()
    assert gateway.client().delete(link).status_code == 204
    # A resource that the register lacked would have been read first.
    assert [(seen.method, seen.path) for seen in gateway.upstream.requests] == [
        ("DELETE", f"{SUBSCRIPTIONS}/{name}")
    ]


def test_a_created_resource_is_found_by_its_id_member(gateway):
    response = create(gateway, Answer(201, influence(subscriptionId=77)))
    assert response.headers["location"] == f"{gateway.url}{SUBSCRIPTIONS}/77"


@pytest.mark.parametrize("location", [f"/{TI}/v1/other-co/subscriptions/1", f"http://{POD}", "/a/%2e%2e"])
def test_a_location_that_names_nothing_of_the_afs_is_left_out_and_reported(gateway, location):
    response = create(gateway, Answer(201, influence(), {"location": location}))
    assert (response.status_code, response.headers.get("location")) == (201, None)
    assert gateway.logged("gave no link or id")


def test_an_echo_of_the_afs_own_link_does_not_say_what_was_created(gateway):
    response = create(gateway, lambda seen: Answer(201, seen.json), link=f"{SUBSCRIPTIONS}/theirs")
    assert (response.status_code, response.headers.get("location")) == (201, None)


def test_links_in_lists_and_reads_lead_to_our_routes(gateway):
    links = [f"{POD}{SUBSCRIPTIONS}/a", "/subscriptions/b", f"http://{POD}/{TI}/v1/no/such/route/here"]
    gateway.upstream.answer = Answer(200, [influence(self=link) for link in links[:2]])
    shown = [item["self"] for item in gateway.client().get(SUBSCRIPTIONS).json()]
    assert shown == [f"{gateway.url}{SUBSCRIPTIONS}/{name}" for name in "ab"]
    gateway.upstream.answer = Answer(200, influence(subscription=links[0], transaction=links[2]))
    assert gateway.client().get(shown[0]).json() == influence(subscription=shown[0])
    assert gateway.logged("`transaction` of 3gpp-traffic-influence leads to no route")


@pytest.mark.parametrize("host", ["", f"https://{POD}"])
@pytest.mark.parametrize("status", [301, 307, 308])
def test_a_redirect_that_adds_a_slash_is_followed_on_the_same_upstream(gateway, status, host):
    def answer(seen):
        moved = Answer(status, headers={"location": f"{host}{seen.path}/"})
        return gateway.upstream.default(seen) if seen.path.endswith("/") else moved

    response = create(gateway, answer)
    assert response.status_code == 201
    assert response.headers["location"].removeprefix(f"{gateway.url}{SUBSCRIPTIONS}/").isdecimal()
    assert [seen.json["gpsi"] for seen in gateway.upstream.requests] == [GPSI, GPSI]


def test_a_redirect_is_followed_only_to_a_listed_server_and_the_same_resource(gateway, sibling):
    sibling.answer = Answer(200, [])
    with Upstream() as stranger:
        statuses = []
        for target in (
            f"{sibling.url}/b{SUBSCRIPTIONS}",
            stranger.url + SUBSCRIPTIONS,
            f"{sibling.url}/login",
        ):
            gateway.upstream.answer = Answer(307, headers={"location": target})
            statuses.append(gateway.client().get(f"{SUBSCRIPTIONS}?limit=1").status_code)
    assert statuses == [200, 502, 502]
    assert ([seen.target for seen in sibling.requests], stranger.requests) == (
        [f"/b{SUBSCRIPTIONS}?limit=1"],
        [],
    )


@pytest.mark.parametrize(
    ("answer", "cause", "detail", "event"),
    [
        (Answer(401), "BACKEND_CREDENTIAL_REFUSED", "gateway's own credential", "answered 401"),
        (Answer(200, body=f"<p>{SUPI}".encode()), "BACKEND_INVALID_REPLY", "HTML", "list, with an HTML"),
        (Answer(200, body=b'[{"a"'), "BACKEND_INVALID_REPLY", "broken", "JSON that is broken"),
        (
            Answer(302, headers={"location": f"/login?{SUPI}"}),
            "BACKEND_INVALID_REPLY",
            "redirect",
            "answered 302",
        ),
        (Answer(500, body=SUPI.encode()), "BACKEND_FAILED", "could not carry", "answered 500"),
        (Answer(raw=b"SSH-2.0\r\n"), "BACKEND_INVALID_REPLY", "as HTTP", "not valid HTTP/1.1"),
        (Answer(200, [], {"content-encoding": "br"}), "BACKEND_INVALID_REPLY", "read", "is compressed"),
    ],
)
def test_the_af_and_the_operator_both_learn_the_cause(gateway, answer, cause, detail, event):
    gateway.upstream.answer = answer
    for _ in range(3):
        problem = gateway.client().get(f"/{QOS}/v1/video-co/subscriptions").json()
    assert problem["cause"] == cause
    assert detail in problem["detail"]
    assert len(gateway.logged(event)) == 1
    assert SUPI not in gateway.stderr


def callback_url(gateway):
    """The create may not be the last request: a second after a termination, its resource is read."""
    (created,) = gateway.upstream.posts
    return created.json["notificationDestination"]


@pytest.mark.parametrize("added", ["/notify", "/terminate", "/", "/v1/events/notify"])
def test_a_callback_with_a_path_added_reaches_its_subscription(gateway, added):
    with Upstream(Answer(204)) as af:
        create(gateway, notificationDestination=f"{af.url}/events")
        url = callback_url(gateway)
        assert gateway.client(None).post(url + added, json={"afTransId": "1"}).status_code == 204
        assert (eventually(lambda: af.requests)[0].path, af.last.json) == ("/events", {"afTransId": "1"})


def test_a_termination_without_a_body_is_passed_on_and_a_retry_says_why(gateway):
    answers = iter([Answer(503)])
    with Upstream(lambda seen: next(answers, Answer(204))) as af:
        link = create(gateway, notificationDestination=af.url).headers["location"]
        url = callback_url(gateway)
        assert gateway.client(None).post(f"{url}/terminate").status_code == 204
        eventually(lambda: len(af.requests) == 2)
    assert af.last.json == {"transaction": link, "eventReports": [{"event": "SESSION_TERMINATION"}]}
    assert gateway.logged("will be retried: the AF answered 503")


@pytest.mark.parametrize(
    "members",
    [
        {"configuration": "low/latency"},
        {"transaction": "a/b/c", "subscription": "gold / monthly"},
        {"urls": ["https://api.example/nnef-docs/", "https://www.example/nudm_guide/v/"]},
        {"afTransId": "20261219-100-200-01"},
        {"afTransId": "order 20261219-262-01-01"},
        {"stamp": 1800101123456789, "note": "at 1800101123456789"},
        {"stamp": 1800101123456789012},
    ],
    ids=str,
)
def test_honest_data_comes_back_whole(gateway, members):
    response = create(gateway, **members)
    assert response.status_code == 201, response.text
    assert members.items() <= response.json().items()


@pytest.mark.parametrize(
    "text",
    [
        "0000000c-001-01-cc",
        "1001010000000001",
        "0010100000000017",
        "1800001010000000001",
        "http://pcf/npcf-policyauthorization",
        "http://pcf.core.svc/npcf-x",
        "https://pcf.operator.example/npcf-policyauthorization/v1/app-sessions/1",
    ],
)
def test_what_resembles_honest_data_and_is_internal_stays_concealed(gateway, text):
    response = create(gateway, Answer(201, influence(note=f"see {text}"), {"location": "1"}))
    assert response.json()["note"] == "see [concealed]"
