"""One operator's gateway, with an embedded CAPIF core, a mock NEF and the simulated 5G core."""

import shutil
from contextlib import contextmanager

from typer.testing import CliRunner

from nefgate.cli.main import build_app
from tests.backend.rig import Rig
from tests.harness import QOS, TI, free_port
from tests.notifications.support import Nef
from tests.upgrade import release

MONITORING = "3gpp-monitoring-event"
CHARGEABLE = "3gpp-chargeable-party"
MBS = "3gpp-mbs-us"  # no afId in its paths
REPORTING = "3gpp-data-reporting"  # the same
APIS = {TI: "nef", CHARGEABLE: "nef", MBS: "nef", REPORTING: "nef", QOS: "core", MONITORING: "core"}

PROFILE = {
    "allow": [{"apis": ["*"]}],
    "ues": ["msisdn-4917*", "10.70.0.0/16"],
    "callbacks": ["http://127.0.0.1:*/"],
    "limits": [
        {"subscriptions": 1, "apis": [CHARGEABLE]},
        {"subscriptions": 1, "apis": [MBS]},
        {"subscriptions": 1, "apis": [MONITORING]},
        {"rate": "3/month", "apis": [REPORTING], "methods": ["POST"]},
    ],
}


def policy(**changes):
    return {"profiles": {"all": PROFILE | changes}, "default_profile": "all"}


class Site:
    """It runs the release until `upgrade`. Its files never change, so they hold only the release's keys."""

    def __init__(self, directory, release_env, nef, **config):
        self.directory, self.nef = directory, nef
        ccf_port = free_port()
        self.ccf_url = f"https://localhost:{ccf_port}"
        self.rig = Rig(
            directory / "gateway",
            policy=policy(),
            env=release_env,
            fork=False,
            capif={"embedded": {"port": ccf_port}},
            aef_id=None,
            issuers=None,
            identities={"type": "file", "subscribers": "subscribers.csv"},
            notifications={"first_backoff": 0.05, "max_backoff": 0.2},
            audit={"file": "audit.jsonl"},
            **config,
        )
        self.gateway = self.rig.gateway
        self.gateway.config["backends"]["nef"] = {"type": "http", "url": nef.url, "identifiers": "internal"}
        self.gateway.config["apis"] = APIS
        self.trust, self.af_folder = directory / "trust.pem", directory / "af"

    def onboard(self):
        folder = self.gateway.directory
        self.trust.write_text(self.gateway.ca.read_text() + (folder / "capif-core/ca.crt").read_text())
        self.password = self.command("capif", "credentials", "issue", "af")
        login = ["--core", self.ccf_url, "--ca", self.trust, "--username", "af", "--password", self.password]
        commands = [["onboard", *login], ["token", *APIS], ["discover", "--json"]]
        self.af_id, self.token, self.published = release.run(
            self.gateway.env, *(["af", *each, "--dir", self.af_folder] for each in commands)
        )
        self.af = self.gateway.client(token=self.token)

    def command(self, *arguments):
        """The output of a command on the gateway's configuration, in the version that is running."""
        arguments = [*arguments, "-c", self.gateway.config_path]
        return release.run(self.gateway.env, arguments)[0] if self.gateway.env else run_today(*arguments)

    def collection(self, api, name="subscriptions"):
        return f"/{api}/v1/{self.af_id}/{name}"

    def create(self, collection, body):
        """The URL of the new resource."""
        reply = self.af.post(collection, json=body)
        assert reply.status_code == 201, reply.text
        return reply.headers["location"]

    def upgrade(self, *, from_backup):
        """Stop the release. Every process from here on runs today's code."""
        backup = self.directory / "backup.zip"
        if from_backup:
            self.command("backup", backup)
        assert self.gateway.stop() == 0, self.gateway.stderr
        self.gateway.env, self.gateway.fork = {}, True
        if from_backup:
            for name in ("state", "capif-core"):
                shutil.rmtree(self.gateway.directory / name)
            self.command("restore", backup)


def run_today(*arguments):
    result = CliRunner().invoke(build_app(arguments[0]), list(map(str, arguments)))
    assert result.exit_code == 0, (result.output, result.exception)
    return result.stdout.strip()


@contextmanager
def running_release(directory, release_env, **config):
    with Nef() as nef:
        site = Site(directory, release_env, nef, **config)
        with site.rig:
            assert site.gateway.metric("nefgate_build_info", version=release.VERSION) == 1
            site.onboard()
            yield site
