"""What the `http` backend sends, and what comes back."""

import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nefgate.capif.certificates import Authority, make_csr, new_key
from tests.harness import GPSI, SUPI, TI, Answer, Gateway, Upstream, eventually, free_port, influence

SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"


def test_all_six_traffic_influence_operations_travel_the_whole_way(gateway):
    client = gateway.client()
    created = client.post(SUBSCRIPTIONS, json=influence())
    link = created.headers["location"]
    assert gateway.upstream.last.json == {**influence(), "supi": SUPI}
    assert created.json() == {**influence(), "self": link}
    assert link.startswith(f"{gateway.url}{SUBSCRIPTIONS}/")
    patch = {"content-type": "application/merge-patch+json"}
    answers = [
        client.get(SUBSCRIPTIONS),
        client.get(link),
        client.put(link, json=influence()),
        client.patch(link, json={"appReloInd": True}, headers=patch),
        client.delete(link),
    ]
    assert [answer.status_code for answer in answers] == [200, 200, 200, 200, 204]
    assert [seen.method for seen in gateway.upstream.requests] == [
        "POST",
        "GET",
        "GET",
        "PUT",
        "PATCH",
        "DELETE",
    ]
    assert gateway.upstream.requests[4].headers["content-type"] == patch["content-type"]


def test_the_backend_learns_the_caller_from_headers_that_cannot_be_forged(gateway):
    forged = {
        "X-Nefgate-Af": "other-co",
        "X_Nefgate_Af": "other-co",
        "X-Nefgate-Invoker": "INV43",
        "X-Request-Id": "mine",
        "X-Forwarded-For": "127.0.0.9",
        "Forwarded": "for=127.0.0.9",
        "X-HTTP-Method-Override": "DELETE",
        "3gpp-Sbi-Target-apiRoot": "http://127.0.0.9",
        "Cookie": "a=b",
        "Connection": "x-nefgate-af, X-Hop",
        "X-Hop": "1",
        "TE": "trailers",
        "Proxy-Authorization": "Basic eDp5",
        "X-Kept": "yes",
    }
    response = gateway.client().get(SUBSCRIPTIONS, headers=forged)
    seen = gateway.upstream.last.headers
    assert {
        name: seen[name] for name in seen.keys() - {"accept", "accept-encoding", "user-agent", "host"}
    } == {
        "x-nefgate-af": "video-co",
        "x-nefgate-invoker": "INV42",
        "x-request-id": response.headers["x-request-id"],
        "x-kept": "yes",
    }


def test_hop_by_hop_headers_of_the_reply_are_dropped(gateway):
    gateway.upstream.answer = Answer(
        200, [], {"Connection": "X-Hop", "X-Hop": "1", "Keep-Alive": "timeout=5"}
    )
    response = gateway.client().get(SUBSCRIPTIONS)
    assert response.json() == []
    assert not {"x-hop", "keep-alive", "connection"} & set(response.headers)


def test_trace_context_is_passed_on_only_when_it_is_well_formed(gateway):
    trace = {"traceparent": f"00-{'ab' * 16}-{'cd' * 8}-01", "tracestate": "vendor=1"}
    gateway.client().get(SUBSCRIPTIONS, headers=trace)
    assert trace.items() <= gateway.upstream.last.headers.items()
    gateway.client().get(SUBSCRIPTIONS, headers={**trace, "traceparent": "00-nonsense"})
    assert not trace.keys() & gateway.upstream.last.headers.keys()


@pytest.mark.parametrize("target", ["/a%2Fb", "/100%25", "/a%252Fb", "?skip=0&limit=100&note=a%20b%26c"])
def test_escapes_and_the_query_arrive_unchanged(gateway, target):
    assert gateway.client().get(SUBSCRIPTIONS + target).status_code == 200
    assert gateway.upstream.last.target == SUBSCRIPTIONS + target


@pytest.mark.parametrize(
    "link", ["{url}{path}/a%2Fb", "http://nef.internal{path}/a%2Fb", "{path}/a%2Fb", "subscriptions/a%2Fb"]
)
def test_links_are_rebuilt_on_api_root_whatever_the_host_header(gateway, link):
    link = link.format(url=gateway.upstream.url, path=SUBSCRIPTIONS)
    gateway.upstream.answer = Answer(201, {"self": link, "gpsi": GPSI}, {"Location": link})
    response = gateway.client().post(SUBSCRIPTIONS, json=influence(), headers={"Host": "elsewhere.example"})
    assert response.headers["location"] == response.json()["self"] == f"{gateway.url}{SUBSCRIPTIONS}/a%2Fb"


def test_connections_to_the_backend_are_reused(gateway):
    client = gateway.client()
    for _ in range(10):
        client.get(SUBSCRIPTIONS)
    assert len({seen.client_port for seen in gateway.upstream.requests}) <= 3


def test_a_pooled_connection_that_the_backend_closed_is_not_the_afs_problem(gateway):
    client = gateway.client()
    client.get(SUBSCRIPTIONS)
    gateway.upstream.drop_connections()
    eventually(lambda: not gateway.upstream._connections)
    assert client.post(SUBSCRIPTIONS, json=influence()).status_code == 201
    assert len(gateway.upstream.requests) == 2


@pytest.mark.parametrize(("method", "status", "arrivals"), [("GET", 200, 2), ("POST", 502, 1)])
def test_a_request_that_may_have_arrived_is_retried_only_if_idempotent(gateway, method, status, arrivals):
    answers = iter([Answer(raw=b""), Answer(200, [])])
    gateway.upstream.answer = lambda seen: next(answers)
    response = gateway.client().request(method, SUBSCRIPTIONS, json=influence() if method == "POST" else None)
    assert (response.status_code, len(gateway.upstream.requests)) == (status, arrivals)


def test_api_root_and_the_backend_may_each_have_a_path_prefix(tmp_path):
    gateway = Gateway(tmp_path)
    gateway.config["api_root"] = f"{gateway.url}/exposure"
    gateway.config["backends"]["nef"]["url"] += "/nef"
    with gateway:
        response = gateway.client().post(f"/exposure{SUBSCRIPTIONS}", json=influence())
        assert gateway.upstream.last.path == f"/nef{SUBSCRIPTIONS}"
        assert response.headers["location"] == f"{gateway.url}/exposure{SUBSCRIPTIONS}/1"


def test_upstream_tls_is_verified_and_our_certificate_presented_and_reloaded(tmp_path):
    authority = Authority.open(tmp_path / "backend-ca")
    (tmp_path / "backend.pem").write_text("".join(authority.issue_server(["localhost"])))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.path)
    context.load_cert_chain(tmp_path / "backend.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    key = new_key("ec")
    with Upstream(tls=context) as upstream:
        options = {"type": "http", "url": upstream.url, "cert": "client.crt", "key": "client.key"}
        options["connect_timeout"] = 9  # the handshake needs two processes to have their turns
        backends = {"trusting": {**options, "ca": str(authority.path)}, "wary": options}
        gateway = Gateway(tmp_path, upstream=upstream, backends=backends, apis={"*": "wary", TI: "trusting"})
        gateway.write("client.key", key)
        gateway.write("client.crt", authority.sign(make_csr(key, "x"), "first", 1))
        with gateway:
            client = gateway.client()

            def presented():
                assert client.get(SUBSCRIPTIONS).status_code == 200
                return upstream.last.certificate["subject"][-1][0][1]

            assert client.get("/3gpp-bdt/v1/video-co/subscriptions").status_code == 503
            assert upstream.requests == []
            assert presented() == "first"
            gateway.write("client.crt", authority.sign(make_csr(key, "x"), "second", 1))
            eventually(lambda: presented() == "second")


def test_requests_go_round_the_upstreams_and_past_a_dead_one(tmp_path):
    with Upstream() as one, Upstream() as two:
        late = Upstream(port=free_port())
        with Gateway(tmp_path, backend={"url": [one.url, late.url, two.url], "cooldown": 0.2}) as gateway:
            client = gateway.client()
            statuses = [client.post(SUBSCRIPTIONS, json=influence()).status_code for _ in range(12)]
            assert statuses == [201] * 12
            assert len(one.requests) + len(two.requests) == 12
            assert one.requests and two.requests
            assert gateway.metric("nefgate_upstream_up", backend="nef", upstream=1) == 0
            with late:
                eventually(lambda: client.get(SUBSCRIPTIONS) and late.requests)
                eventually(lambda: gateway.metric("nefgate_upstream_up", backend="nef", upstream=1) == 1)


def test_timeouts_open_the_circuit_only_for_the_af_that_met_them(tmp_path):
    backend = {"timeout": 3, "connect_timeout": 3, "failures": 2, "cooldown": 60}
    with Gateway(tmp_path, backend=backend) as gateway, ThreadPoolExecutor() as pool:
        release = threading.Event()
        gateway.upstream.answer = lambda seen: (
            ("video-co" not in seen.path or release.wait(60)) and Answer(200, [])
        )
        held = [pool.submit(gateway.client().get, SUBSCRIPTIONS) for _ in range(2)]
        assert [answer.result().status_code for answer in held] == [504, 504]
        assert gateway.client().get(SUBSCRIPTIONS).status_code == 503
        assert len(gateway.upstream.requests) == 2
        assert gateway.client("INV43").get(f"/{TI}/v1/other-co/subscriptions").status_code == 200
        release.set()


def test_an_af_that_fills_its_share_gets_503_and_another_af_is_served(tmp_path):
    with Gateway(tmp_path, requests={"max_in_flight": 8}) as gateway, ThreadPoolExecutor() as pool:
        release = threading.Event()
        gateway.upstream.answer = lambda seen: (
            ("video-co" not in seen.path or release.wait(20)) and Answer(200, [])
        )
        held = [pool.submit(gateway.client().get, SUBSCRIPTIONS) for _ in range(2)]
        eventually(lambda: len(gateway.upstream.requests) == 2)
        over = gateway.client().get(SUBSCRIPTIONS)
        other = gateway.client("INV43").get(f"/{TI}/v1/other-co/subscriptions")
        release.set()
        assert (over.status_code, over.json()["cause"], over.headers["retry-after"]) == (
            503,
            "OVERLOADED",
            "1",
        )
        assert other.status_code == 200
        assert [answer.result().status_code for answer in held] == [200, 200]
        assert gateway.client().get(SUBSCRIPTIONS).status_code == 200
