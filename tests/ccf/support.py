"""An embedded core on a real TLS socket, and the parties that call it."""

import itertools
import ssl
from contextlib import ExitStack, closing, contextmanager

import httpx
import yaml
from sqlalchemy import select
from typer.testing import CliRunner

from nefgate.capif.ccf.database import Database
from nefgate.capif.ccf.service import Ccf
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.capif.ccf.tables import outbox
from nefgate.capif.certificates import make_csr, new_key
from nefgate.cli import ccf as ccf_commands
from tests.ccf.conformance import check_exchange
from tests.harness import free_port, serve_app

REGISTRATIONS = "/api-provider-management/v1/registrations"
INVOKERS = "/api-invoker-management/v1/onboardedInvokers"
MERGE_PATCH = {"content-type": "application/merge-patch+json"}

_numbers = itertools.count(1)


def unique(prefix):
    return f"{prefix}-{next(_numbers)}"


def refusal(response):
    body = response.json()
    return response.status_code, body.get("cause") or body.get("error")


def waiting(site, recipient):
    """The notifications that the core has yet to send, oldest first."""
    with closing(Database(site.settings.directory)) as database, database.transaction(write=False) as db:
        return db.execute(select(outbox).filter_by(recipient=recipient).order_by(outbox.c.id)).all()


class Site:
    """The operator's folder with its nefgate.yaml, and clients of the core that it describes."""

    def __init__(self, directory, /, **options):
        directory.mkdir(exist_ok=True)
        self.directory = directory
        self.options = {"port": free_port(), **options}
        self.config = directory / "nefgate.yaml"
        self.config.write_text(yaml.safe_dump({"capif": {"embedded": self.options}}))
        self.settings = CcfSettings.model_validate(self.options, context={"base": directory})
        self.url, self.ca = self.settings.public_url, self.settings.directory / "ca.crt"
        self._clients = ExitStack()

    @contextmanager
    def serving(self):
        self.core = Ccf(self.settings)

        async def app(*call):
            await self.core.app(*call)

        with serve_app(app, self.core.tls_context(), self.settings.port) as self.served:
            self.served.call(self.core.start())
            try:
                yield self
            finally:
                self.served.call(self.core.stop())

    def close(self):
        self._clients.close()

    def command(self, *arguments):
        return CliRunner().invoke(ccf_commands.app, [*arguments, "-c", str(self.config)])

    def client(self, certificate=None, key=None):
        context = ssl.create_default_context(cafile=self.ca)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        if certificate:
            path = self.directory / unique("identity")
            path.write_text(certificate + key)
            context.load_cert_chain(path)
        options = {"timeout": 30, "trust_env": False, "event_hooks": {"response": [check_exchange]}}
        return self._clients.enter_context(httpx.Client(base_url=self.url, verify=context, **options))

    def credential(self, role="invoker"):
        username = unique(role)
        issued = self.command("credentials", "issue", username, "--role", role)
        assert issued.exit_code == 0, issued.output
        return username, issued.stdout.strip()

    def bearer(self, credential):
        token = self.client().get("/getauth", auth=credential).raise_for_status().json()["access_token"]
        return {"authorization": f"Bearer {token}"}


def enrolment(key):
    return {
        "notificationDestination": "https://localhost/af",
        "onboardingInformation": {"apiInvokerPublicKey": make_csr(key, "AEF-of-my-choosing")},
    }


def function(role, key, **members):
    return {"apiProvFuncRole": role, "regInfo": {"apiProvPubKey": make_csr(key, role)}, **members}


def registration(key):
    return {
        "regSec": unique("secret"),
        "apiProvFuncs": [function(role, key) for role in ("AMF", "APF", "AEF")],
    }


class Provider:
    """`port` is where it says that its APIs are."""

    def __init__(self, site, port=None):
        self.site, self.key, self.port = site, new_key("ec"), port or free_port()
        self.credential, self.request = site.credential("provider"), registration(self.key)
        response = site.client().post(REGISTRATIONS, json=self.request, headers=site.bearer(self.credential))
        self.details = response.raise_for_status().json()
        self.path = f"{REGISTRATIONS}/{self.details['apiProvDomId']}"
        functions = self.details["apiProvFuncs"]
        self.amf_id, self.apf_id, self.aef_id = (each["apiProvFuncId"] for each in functions)
        self.amf, self.apf, self.aef = (
            site.client(each["regInfo"]["apiProvCert"], self.key) for each in functions
        )
        self.apis_path = f"/published-apis/v1/{self.apf_id}/service-apis"

    def description(self, name, methods=("OAUTH", "PKI"), **members):
        resource = {"resourceName": "things", "commType": "REQUEST_RESPONSE", "uri": "/things"}
        profile = {
            "aefId": self.aef_id,
            "protocol": "HTTP_1_1",
            "versions": [{"apiVersion": "v1", "resources": [resource]}],
            "interfaceDescriptions": [
                {"ipv4Addr": "127.0.0.1", "port": self.port, "securityMethods": list(methods)}
            ],
        }
        return {"apiName": name, "aefProfiles": [profile], **members}

    def publish(self, name=None, methods=("OAUTH", "PKI"), **members):
        body = self.description(name or unique("api"), methods, **members)
        return self.apf.post(self.apis_path, json=body).raise_for_status().json()

    def allowed(self, api):
        path = f"/access-control-policy/v1/accessControlPolicyList/{api['apiId']}"
        policies = self.aef.get(path, params={"aef-id": self.aef_id}).raise_for_status().json()
        return [policy["apiInvokerId"] for policy in policies["apiInvokerPolicies"]]

    def subscribe(self, url, *events, **members):
        body = {"events": list(events), "notificationDestination": url, **members}
        return self.aef.post(f"/capif-events/v1/{self.aef_id}/subscriptions", json=body)

    def log(self, api, invoker_id, *changes):
        entry = {"apiId": api["apiId"], "apiName": api["apiName"], "apiVersion": "v1"}
        entry |= {"resourceName": "things", "protocol": "HTTP_1_1", "operation": "GET", "result": "200"}
        body = {
            "aefId": self.aef_id,
            "apiInvokerId": invoker_id,
            "logs": [entry | each for each in changes or [{}]],
        }
        return self.aef.post(f"/api-invocation-logs/v1/{self.aef_id}/logs", json=body)


class Af:
    def __init__(self, site, credential=None, **members):
        self.key, self.credential = new_key("ec"), credential or site.credential()
        body = enrolment(self.key) | members
        self.details = site.client().post(INVOKERS, json=body, headers=site.bearer(self.credential))
        self.details = self.details.raise_for_status().json()
        self.id = self.details["apiInvokerId"]
        self.certificate = self.details["onboardingInformation"]["apiInvokerCertificate"]
        self.http = site.client(self.certificate, self.key)
        self.path = f"{INVOKERS}/{self.id}"
        self.context_path = f"/capif-security/v1/trustedInvokers/{self.id}"
        self.token_path = f"/capif-security/v1/securities/{self.id}/token"

    def discover(self, **filters):
        query = {name.replace("_", "-"): value for name, value in filters.items()}
        return self.http.get("/service-apis/v1/allServiceAPIs", params={"api-invoker-id": self.id, **query})

    def names(self, **filters):
        found = self.discover(**filters).raise_for_status().json()
        return [description["apiName"] for description in found.get("serviceAPIDescriptions", ())]

    def secure(self, *apis, methods=("OAUTH",), notify="https://localhost/af"):
        entries = [
            {
                "aefId": api["aefProfiles"][0]["aefId"],
                "apiId": api["apiId"],
                "prefSecurityMethods": list(methods),
            }
            for api in apis
        ]
        return self.http.put(
            self.context_path, json={"securityInfo": entries, "notificationDestination": notify}
        )

    def token(self, *apis, **form):
        if apis:
            form["scope"] = "3gpp#" + ";".join(
                f"{api['aefProfiles'][0]['aefId']}:{api['apiName']}" for api in apis
            )
        return self.http.post(
            self.token_path, data={"grant_type": "client_credentials", "client_id": self.id, **form}
        )

    def subscribe(self, url, *events):
        body = {"events": list(events), "notificationDestination": url}
        return self.http.post(f"/capif-events/v1/{self.id}/subscriptions", json=body)
