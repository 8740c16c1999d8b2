"""A real Prometheus on loopback, with the shipped alerts."""

import subprocess
from contextlib import contextmanager, suppress

import httpx
import yaml

from tests.harness import eventually, free_port
from tests.operations.support import DEPLOY, tool


class Prometheus:
    def __init__(self, client):
        self._client = client

    def get(self, path, **params):
        reply = self._client.get(f"/api/v1/{path}", params=params)
        assert reply.status_code == 200, reply.text
        return reply.json()["data"]

    def query(self, expression):
        """The series that have a number, as pairs of labels and value."""
        found = self.get("query", query=expression)["result"]
        return [(each["metric"], float(each["value"][1])) for each in found if each["value"][1] != "NaN"]

    def latest(self, selector):
        """A plain query finds nothing of a node while its last scrape has timed out."""
        return self.query(f"last_over_time({selector}[5m])")

    def alerts(self):
        """The names of those that are pending or firing."""
        return {alert["labels"]["alertname"] for alert in self.get("alerts")["alerts"]}

    def scrapes_all(self, count):
        with suppress(httpx.TransportError):
            return self.query("sum(up)") == [({}, count)]


@contextmanager
def prometheus_scraping(directory, *admin_urls):
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "2s", "evaluation_interval": "2s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    targets = [url.removeprefix("http://") for url in admin_urls]
    config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    command = [tool("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command += [f"--web.listen-address={address}", f"--web.external-url=http://{address}", "--log.level=warn"]
    with (
        subprocess.Popen(command, cwd=directory) as process,
        httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=30) as client,
    ):
        try:
            prometheus = Prometheus(client)
            eventually(lambda: prometheus.scrapes_all(len(targets)), timeout=90, interval=0.3)
            yield prometheus
        finally:
            process.kill()
