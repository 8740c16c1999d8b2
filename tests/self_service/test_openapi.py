"""The OpenAPI documents."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from openapi_spec_validator import OpenAPIV30SpecValidator

from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.openapi.document import build_document
from tests.harness import GPSI, QOS, TI, Gateway, need, shared
from tests.self_service.support import outcome

APIS = {name: api for name, api in load_catalogue().apis.items() if not api.to_af}

CLIENT = f"""
import ssl, sys
from client import AuthenticatedClient
from client.api.default import create_subscriptions, read_subscriptions
from client.models import Snssai, Subscription

url, token, ca = sys.argv[1:]
client = AuthenticatedClient(url, token=token, verify_ssl=ssl.create_default_context(cafile=ca))
body = Subscription(af_app_id="video", gpsi="{GPSI}", dnn="internet", snssai=Snssai(sst=1))
created = create_subscriptions.sync_detailed("video-co", client=client, body=body, idempotency_key="one")
read = read_subscriptions.sync("video-co", created.headers["location"].rpartition("/")[2], client=client)
refused = create_subscriptions.sync("other-co", client=client, body=body)
print(int(created.status_code), read.gpsi, refused.cause)
"""


def faults(document):
    return [str(error)[:300] for error in OpenAPIV30SpecValidator(document).iter_errors()]


def test_every_document_is_valid_and_has_the_catalogues_operations(site):
    for name, api in APIS.items():
        document = site.af.get(f"/nefgate/v1/openapi/{name}").json()
        assert faults(document) == [], name
        assert document["servers"] == [{"url": site.url + api.root}]
        described = {(path, method.upper()) for path, item in document["paths"].items() for method in item}
        assert described == {(each.template, each.method) for each in api.operations}


@pytest.mark.parametrize("name", [TI, QOS, "3gpp-monitoring-event", "3gpp-mbs-session"])
def test_a_document_from_the_operators_specs_is_valid_and_whole(name):
    document = build_document(APIS[name], "https://localhost", shared("3gpp/rel-18"))
    assert faults(document) == []
    assert "Snssai" in document["components"]["schemas"]
    assert ".yaml#" not in json.dumps(document)
    assert '"supi":' not in json.dumps(document)


def test_only_what_is_served_has_a_document_and_specs_are_used(tmp_path):
    with Gateway(tmp_path, apis={TI: "nef"}, specs=str(shared("3gpp/rel-18"))) as gateway:
        client = gateway.client()
        assert (
            "TrafficInfluSubPatch" in client.get(f"/nefgate/v1/openapi/{TI}").json()["components"]["schemas"]
        )
        assert outcome(client.get(f"/nefgate/v1/openapi/{QOS}")) == (404, "API_NOT_FOUND")


def test_a_generated_client_makes_calls(site, tmp_path):
    reason = "needs NEFGATE_GENERATOR_PYTHON: a python with openapi-python-client"
    python = need(os.environ.get("NEFGATE_GENERATOR_PYTHON"), reason)
    reply = site.af.get(f"/nefgate/v1/openapi/{TI}")
    (tmp_path / "openapi.json").write_bytes(reply.content)
    options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 150}
    options["env"] = os.environ | {"PATH": str(Path(python).parent), "no_proxy": "localhost"}
    generate = "generate --path openapi.json --meta none --output-path client --fail-on-warning"
    generated = subprocess.run([python, "-m", "openapi_python_client", *generate.split()], **options)
    assert generated.returncode == 0, generated.stdout + generated.stderr
    arguments = (reply.json()["servers"][0]["url"], site.token(), site.ca)
    called = subprocess.run([python, "-c", CLIENT, *arguments], **options)
    assert called.stdout.split() == ["201", GPSI, "AF_ID_MISMATCH"], called.stderr
