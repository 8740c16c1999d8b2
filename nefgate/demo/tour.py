"""Walking one AF through the running demo, and printing each real exchange."""

import json
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx

from nefgate.capif.invoker.client import Invoker
from nefgate.capif.invoker.errors import InvokerError
from nefgate.common.tls import client_context

API = "3gpp-traffic-influence"
MAX_BURST = 500
# Replies of the CAPIF core hold secrets and certificates, so only these members are shown.
SHOWN = ("apiInvokerId", "token_type", "expires_in", "gpsi", "self", "cause", "detail")


class Tour:
    def __init__(self, directory: Path, summary: dict[str, Any], stopped: Callable[[], bool]) -> None:
        self._directory = directory
        self._summary = summary
        self._stopped = stopped
        self._ccf_url = f"https://localhost:{summary['capif']['port']}"
        self._body = {
            "afAppId": "video",
            "gpsi": summary["subscribers"][0]["gpsi"],
            "dnn": "internet",
            "snssai": {"sst": 1, "sd": "0a0b0c"},
            "trafficRoutes": [{"dnai": "edge-a", "routeProfId": "fast"}],
        }

    def run(self) -> None:
        _say("nefgate demo. The gateway and the CAPIF core are real; the network behind them is a simulator.")
        _say(f"  gateway {self._summary['api_root']}   CAPIF core {self._ccf_url}")
        try:
            invoker = self._onboard()
            self._call(invoker)
            self._invite(invoker)
        except (InvokerError, httpx.HTTPError) as error:
            if not self._stopped():
                _say(f"\nThe tour ended early: {error}\nThe demo keeps running; Ctrl-C stops it.")

    def _onboard(self) -> Invoker:
        folder, capif = self._directory / "af", self._summary["capif"]
        _step("1. Onboard", "with the operator's credential and a certificate request")
        if (folder / "invoker.json").exists():
            invoker = Invoker(folder, observe=_show, core_url=self._ccf_url)
            _say(f"   {invoker.id} onboarded in an earlier run")
            return invoker
        credential = {"username": capif["username"], "password": capif["password"]}
        return Invoker.onboard(
            folder, self._ccf_url, ca=Path(self._summary["ca"]), observe=_show, **credential
        )

    def _call(self, invoker: Invoker) -> None:
        _step("2. Discover", "what the gateway has published")
        _say(f"     {len(invoker.discover())} APIs, among them {API}")
        _step("3. Get a token", "for Traffic Influence")
        headers = {"authorization": f"Bearer {invoker.token([API], fresh=True)}"}
        tls = client_context(Path(self._summary["ca"]))
        url = self._subscriptions(invoker)
        with httpx.Client(verify=tls, headers=headers, trust_env=False, timeout=30) as client:
            _step("4. Create", "a subscription that steers one subscriber's traffic")
            created = client.post(url, json=self._body)
            _show(created)
            _step("5. Read", "it back")
            _show(client.get(created.headers.get("location", url)))
            _step("6. Be refused", "a subscriber outside this AF's policy")
            _show(client.post(url, json={**self._body, "gpsi": "msisdn-447700900123"}))
            _step("7. Be slowed down", "by calling as fast as possible")
            count, answer = 0, created
            while answer.status_code != 429 and count < MAX_BURST and not self._stopped():
                count, answer = count + 1, client.get(url)
            _say(f"   request {count}:")
            _show(answer)

    def _subscriptions(self, invoker: Invoker) -> str:
        return f"{self._summary['api_root']}/{API}/v1/{invoker.id}/subscriptions"

    def _invite(self, invoker: Invoker) -> None:
        quote, folder = shlex.quote, invoker.folder
        curl = f"curl -sS --noproxy localhost --cacert {quote(self._summary['ca'])}"
        bearer = '-H "Authorization: Bearer $TOKEN"'
        _say(
            f"\nYour turn. Paste these into another terminal:\n\n"
            f"TOKEN=$({curl} --cert {quote(str(folder.certificate))} --key {quote(str(folder.key))} "
            f"{self._ccf_url}/capif-security/v1/securities/{invoker.id}/token "
            f"-d grant_type=client_credentials -d client_id={invoker.id} "
            r"""| sed 's/.*"access_token": *"\([^"]*\)".*/\1/')"""
            f"\n{curl} -i {bearer} -H 'Content-Type: application/json' {self._subscriptions(invoker)} "
            f"-d {quote(json.dumps(self._body))}"
            f"\n{curl} {bearer} {self._subscriptions(invoker)}\n"
        )
        command = sys.argv[0] if Path(sys.argv[0]).name == "nefgate" else "nefgate"
        _say(f"Your own AF:  {quote(command)} af onboard --demo {quote(str(self._directory))}")
        _say(f"Console:      {self._summary['admin_url']}/console")
        _say(f"Metrics:      {self._summary['admin_url']}/metrics")
        _say(f"Files:        {self._directory} (demo.json, policy.yaml, requests.jsonl, audit.jsonl)")
        _say("Ready. Ctrl-C stops the demo.")


def _say(text: str) -> None:
    print(text, flush=True)


def _step(title: str, rest: str) -> None:
    _say(f"\n{title} {rest}")


def _show(response: httpx.Response) -> None:
    request = response.request
    _say(f"   {request.method} {request.url.path} -> {response.status_code} {response.reason_phrase}")
    if "retry-after" in response.headers:
        _say(f"     Retry-After: {response.headers['retry-after']}")
    document = response.json() if response.content else None
    if isinstance(document, dict) and (shown := {name: document[name] for name in SHOWN if name in document}):
        _say(f"     {json.dumps(shown)}")
