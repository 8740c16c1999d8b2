"""The demo and a gateway with two workers, as a real Prometheus sees them."""

import copy
import json
import re
import time
from datetime import UTC, datetime

import httpx
import pytest
import yaml
from cryptography import x509
from prometheus_client.parser import text_string_to_metric_families

from nefgate.capif.certificates import Authority, make_csr, new_key
from tests.harness import QOS, SUPI, TI, Answer, Gateway, Upstream, eventually, influence
from tests.harness.demo import Demo
from tests.harness.gateway import POLICY
from tests.harness.redis import Redis
from tests.operations.prometheus import prometheus_scraping
from tests.operations.support import DEPLOY, OPEN, SUBSCRIPTIONS, run, tool

OURS = f"/{TI}/v1/video-co/subscriptions"
DASHBOARD = json.loads((DEPLOY / "grafana/nefgate.json").read_text())
RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/alerts.yaml").read_text())["groups"]
    for rule in group["rules"]
]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo") / "demo") as demo:
        yield demo


@pytest.fixture(scope="module")
def redis():
    with Redis() as server:
        yield server


def client_certificate(directory, days):
    key = (directory / "client.key").read_text()
    return Authority.open(directory / "ca").sign(make_csr(key, "nefgate"), "nefgate", days)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, redis):
    policy = copy.deepcopy(POLICY) | {"profiles": {"p": OPEN}, "default_profile": "p"}
    policy["afs"]["video-co"] |= {
        "limits": [{"rate": "1000/month"}],
        "deny": [{"name": "trial", "methods": ["POST"], "shadow": True}],
    }
    directory = tmp_path_factory.mktemp("gateway")
    (directory / "client.key").write_text(new_key("ec"))
    (directory / "client.crt").write_text(client_certificate(directory, 100))
    backend = {"cert": "client.crt", "key": "client.key"}
    limiter = {"url": redis.url, "timeout": 10}
    with Gateway(directory, policy=policy, workers=2, limiter=limiter, backend=backend) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory, demo, gateway):
    tool("prometheus")
    urls = (demo.summary["admin_url"], gateway.admin_url)
    with prometheus_scraping(tmp_path_factory.mktemp("prometheus"), *urls) as prometheus:
        yield prometheus


def exposition(url):
    return httpx.get(f"{url}/metrics", trust_env=False, timeout=30).text


def test_healthy_gateways_raise_no_alert(prometheus):
    scraped = datetime.now(UTC)

    def evaluated():
        """Before the first scrape there is nothing to raise an alert about."""
        groups = prometheus.get("rules")["groups"]
        fresh = [group for group in groups if datetime.fromisoformat(group["lastEvaluation"]) > scraped]
        return [rule["health"] for group in fresh for rule in group["rules"]] == ["ok"] * len(RULES)

    def quiet():
        # Starting up takes a core for a moment, which is all that Prometheus has seen so far.
        assert prometheus.alerts() - {"NefgateSaturated"} == set()
        return True

    eventually(evaluated, interval=0.5)
    eventually(quiet, interval=0.5)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_part_that_is_off_has_no_gauge_that_says_it_is_down(tmp_path, workers):
    with Gateway(tmp_path, workers=workers) as plain:
        families = text_string_to_metric_families(exposition(plain.admin_url))
        gauges = {each.name: each.samples for each in families if each.type == "gauge" and each.samples}
    assert [name for name in gauges if "capif" in name or "redis" in name] == []
    health = {name: samples[0].value for name, samples in gauges.items() if name.endswith(("_up", "_ok"))}
    assert health == {"nefgate_store_up": 1, "nefgate_upstream_up": 1, "nefgate_reload_ok": 1}


def test_counters_whose_first_increment_is_an_alert_start_at_zero(prometheus):
    watched = {found for rule in RULES for found in re.findall(r"increase\((.*?)\[", rule["expr"])}
    watched -= {'nefgate_requests_total{cause="INTERNAL_ERROR"}'}  # its rule does without
    assert len(watched) >= 6
    assert [selector for selector in watched if not prometheus.latest(selector)] == []


def test_every_query_of_the_dashboard_finds_data(prometheus, demo, gateway, tmp_path):
    invoker, client = demo.onboard(tmp_path / "af"), gateway.client()
    ue = demo.summary["subscribers"][0]["gpsi"]
    answers = iter([Answer(503)])
    with Upstream(lambda seen: next(answers, Answer(204))) as inbox:
        body = influence(gpsi=ue, subscribedEvents=["UP_PATH_CHANGE"], notificationDestination=inbox.url)
        assert invoker.call("POST", SUBSCRIPTIONS, json=body).status_code == 201
        gateway.upstream.answer = Answer(500, {"title": SUPI})
        assert client.post(OURS, json=influence()).status_code == 500
        gateway.upstream.reset()

        queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
        assert len(queries) > 40
        empty = [query.replace("$instance", ".*").replace("$__rate_interval", "2m") for query in queries]

        def all_find_data():
            client.post(OURS, json=influence()).raise_for_status()
            httpx.post(f"{demo.summary['sandbox_url']}/sandbox/move", json={"ue": ue}, trust_env=False)
            empty[:] = [query for query in empty if not prometheus.query(query)]
            assert empty == []
            return True

        eventually(all_find_data, timeout=60, interval=1)
    metric, label = re.fullmatch(r"\w+\((\w+), (\w+)\)", DASHBOARD["templating"]["list"][1]["query"]).groups()
    assert len(prometheus.get(f"label/{label}/values", **{"match[]": metric})) == 2


def test_every_metric_and_label_that_an_alert_uses_exists(prometheus):
    for rule in RULES:
        labels = set()
        for name in set(re.findall(r"nefgate_\w+", rule["expr"])) or {"up"}:
            series = prometheus.latest(name)
            assert series, f"{rule['alert']}: there is no {name}"
            labels.update(*(each for each, _ in series))
        used = re.findall(r"(\w+)(?:=~|!~|!=|=)\"|\$labels\.(\w+)", f"{rule['expr']} {rule['annotations']}")
        assert {first or second for first, second in used} <= labels, rule["alert"]


def test_promtool_accepts_the_metrics_of_one_worker_and_of_two(demo, gateway):
    for url in (demo.summary["admin_url"], gateway.admin_url):
        text = exposition(url)
        assert run("promtool", "check", "metrics", input=text) == ""
        ours = [each for each in text_string_to_metric_families(text) if each.name.startswith("nefgate_")]
        assert [each.name for each in ours if not each.documentation.endswith(".")] == []
        labels = {label for each in ours for sample in each.samples for label in sample.labels}
        assert not labels & {"pid", "instance", "job", "result"}


def test_process_figures_cover_both_workers(gateway):
    assert gateway.metric("nefgate_build_info") == 1
    assert 0 < time.time() - gateway.metric("nefgate_worker_start_timestamp_seconds") < 3600
    assert gateway.metric("nefgate_cpu_seconds_total") > 0.2
    assert 60e6 < gateway.metric("nefgate_resident_memory_bytes") < 600e6


def test_no_caller_can_add_series(gateway, demo):
    core = f"https://localhost:{demo.summary['capif']['port']}"
    client, stranger = gateway.client(None), httpx.Client(verify=False, trust_env=False)

    def misbehave(number):
        word = f"zq{number}"
        stranger.get(f"{core}/{word}"), stranger.get(f"{core}/published-apis/v1/{word}/service-apis")
        stranger.post(f"{gateway.internal_url}/notify/{word}", json={})
        stranger.post(f"{gateway.internal_url}/to-af/{word}/{word}", json={})
        client.get(OURS, headers={"authorization": f"Bearer {word}"})
        client.request(word.upper(), OURS)
        headers = {"authorization": f"Bearer {gateway.token(word, [TI])}"}
        own = f"/{TI}/v1/{word}/subscriptions"
        for path in (f"/{word}/v1", f"/{TI}/v1/{word}/{word}", f"/{QOS}/v1/{word}/subscriptions", OURS):
            client.get(path, headers=headers)
        client.post(own, headers=headers, json=influence(gpsi=f"extid-{word}@video.example"))
        client.post(own, headers=headers, json=influence(snssai=word, **{word: 1}))
        gateway.upstream.answer = Answer(403, {"cause": word.upper()})
        assert client.get(f"{own}/{word}", headers=headers).status_code == 403
        gateway.upstream.reset()

    def series():
        return {(sample.name, *sorted(sample.labels.items())) for sample in gateway.samples()}

    with stranger:
        misbehave(0)
        before = series()
        for number in range(1, 6):
            misbehave(number)
    assert series() - before == set()
    assert "zq" not in (exposition(gateway.admin_url) + exposition(demo.summary["admin_url"])).lower()


def expiry(path):
    return x509.load_pem_x509_certificate(path.read_bytes()).not_valid_after_utc.timestamp()


def test_each_certificate_of_the_demo_reports_its_expiry(prometheus, demo):
    node = demo.summary["admin_url"].removeprefix("http://")
    found = prometheus.latest(f'nefgate_certificate_expiry_timestamp_seconds{{instance="{node}"}}')
    reported = {labels["certificate"]: value for labels, value in found}
    for role in ("aef", "apf", "amf"):
        assert reported.pop(f"capif_{role}") > time.time() + 300 * 86400
    assert reported == {
        "server": expiry(demo.directory / "server.crt"),
        "embedded_core": expiry(demo.directory / "capif-core/core-server.crt"),
        "embedded_core_client": expiry(demo.directory / "capif-core/core-client.crt"),
        "embedded_core_ca": expiry(demo.directory / "capif-core/ca.crt"),
    }


def test_real_faults_raise_their_alerts(prometheus, gateway, redis):
    name = "nefgate_certificate_expiry_timestamp_seconds"
    assert gateway.metric(name, certificate="backend_nef") == expiry(gateway.directory / "client.crt")
    gateway.write("client.crt", client_certificate(gateway.directory, 5))
    gateway.write("policy.yaml", "afs: [")
    gateway.upstream.answer = Answer(200, influence(afTransId=f"made for {SUPI}"))
    assert SUPI not in gateway.client().get(f"{OURS}/1").text
    redis.kill()
    expected = {"CertificateExpiresSoon", "ReloadFailed", "BackendLeaking", "RedisDown"}
    eventually(lambda: {f"Nefgate{each}" for each in expected} <= prometheus.alerts(), 60, 0.5)
    assert "NefgateCertificateExpiresNow" not in prometheus.alerts()
