"""The stand-in's invokers: onboarding, security contexts, policies and tokens."""

import secrets
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl

from tests.harness.servers import Answer
from tests.opencapif.answers import Refusal, created, features, from_framework, problem

RANKING = ("OAUTH", "PKI", "PSK")


class Security:
    def __init__(self, core):
        self.core = core
        self.invokers = set()
        self.contexts = {}
        self.updated = set()
        self.policies = {}
        """By (API id, invoker): the entry, and when it appears."""
        self.policy_delay = 0.0
        self.seconds_per_policy = 0.0
        """A context's policies are written one after another."""
        self.stock_policy = {"allowedTotalInvocations": 5, "allowedInvocationsPerSecond": 10}

    def onboard(self, seen):
        document = seen.json
        features(document)
        invoker = document["apiInvokerId"] = self.core.new_id("INV")
        information = document["onboardingInformation"]
        information["apiInvokerCertificate"] = self.core.certify(information["apiInvokerPublicKey"], invoker)
        self.invokers.add(invoker)
        self.core.events.announce("API_INVOKER_ONBOARDED", apiInvokerIds=[invoker])
        return created(document, f"{seen.path}/{invoker}")

    def renew(self, seen, invoker):
        """The old certificate ends at once, so an answer that is lost cannot be asked for again."""
        if not self.core.holds(seen, invoker):
            raise problem(403, "this certificate does not own the invoker")
        information = seen.json["onboardingInformation"]
        information["apiInvokerCertificate"] = self.core.certify(information["apiInvokerPublicKey"], invoker)
        self.core.events.announce("API_INVOKER_UPDATED", apiInvokerIds=[invoker])
        return Answer(200, {"apiInvokerId": invoker, "onboardingInformation": information})

    def offboard(self, seen, invoker):
        self.invokers.remove(invoker)
        del self.core.serials[invoker]
        self.core.events.announce("API_INVOKER_OFFBOARDED", apiInvokerIds=[invoker])
        return self.delete(seen, invoker)

    def create(self, seen, invoker):
        document = seen.json
        features(document, status=500)
        held = self.contexts.get(invoker, {}).get("securityInfo", [])
        if {each.get("apiId") for each in document["securityInfo"]} & {each["apiId"] for each in held}:
            raise problem(403, "the context has this API")
        self._select(invoker, document["securityInfo"], RANKING)
        self.contexts[invoker] = document | {"securityInfo": held + document["securityInfo"]}
        return created(document, seen.path)

    def update(self, seen, invoker):
        if invoker not in self.contexts:
            raise problem(404, "there is no context to update")
        document = self.contexts[invoker] = seen.json
        # The real one takes any common method. The last is the least convenient.
        self._select(invoker, document["securityInfo"], RANKING[::-1])
        self.updated.add(invoker)
        return Answer(200, document, created(document, seen.path.removesuffix("/update")).headers)

    def _select(self, invoker, entries, order):
        for place, entry in enumerate(entries):
            if (api := self.core.providers.apis.get(entry.get("apiId"))) is None:
                raise problem(404, "no such API")
            offered = api["aefProfiles"][0]["securityMethods"]
            common = [each for each in order if each in offered and each in entry["prefSecurityMethods"]]
            if not common:
                raise problem(400, "no security method in common")
            entry["selSecurityMethod"] = common[0]
            if common[0] == "PSK":
                entry["authorizationInfo"] = repr(secrets.token_bytes(32))
            self._grant(entry, invoker, self.policy_delay + place * self.seconds_per_policy)

    def _grant(self, entry, invoker, delay):
        now = datetime.now(UTC)
        year = {"startTime": now.isoformat(), "stopTime": (now + timedelta(365)).isoformat()}
        policy = {"apiInvokerId": invoker, "allowedInvocationTimeRangeList": [year], **self.stock_policy}
        if "aefId" in entry:  # an entry that names only an interface gets a policy that no AEF finds
            self.policies.setdefault((entry["apiId"], invoker), (policy, time.time() + delay))
        listing = {"apiId": entry["apiId"], "apiInvokerPolicies": [policy]}
        self.core.events.announce("ACCESS_CONTROL_POLICY_UPDATE", accCtrlPolList=listing)

    def _context(self, invoker):
        if invoker not in self.invokers:
            raise problem(404, "Invoker not found")
        if invoker not in self.contexts:
            raise problem(404, "Security context not found")
        return self.contexts[invoker]

    def read(self, seen, invoker):
        context = self._context(invoker)
        secrets_too = all(
            seen.query.get(name, "").lower() == "true" for name in ("authenticationInfo", "authorizationInfo")
        )
        if not secrets_too and invoker in self.updated:
            raise problem(500, "an updated context needs both parameters")
        entries = [dict(entry) for entry in context["securityInfo"]]
        for entry in entries:
            if not secrets_too:
                entry.pop("authorizationInfo", None)
            elif entry["selSecurityMethod"] != "OAUTH":
                entry["authenticationInfo"] = self.core.authority.pem
            elif invoker in self.updated:
                entry |= {"authenticationInfo": "", "authorizationInfo": ""}
        return Answer(200, context | {"securityInfo": entries})

    def delete(self, seen, invoker):
        self.contexts.pop(invoker, None)
        self.updated.discard(invoker)
        self.policies = {key: value for key, value in self.policies.items() if key[1] != invoker}
        self.core.events.announce("ACCESS_CONTROL_POLICY_UNAVAILABLE")
        return Answer(204)

    def revoke(self, seen, invoker):
        """As faulty as the real one: it removes entries while it walks them, whatever API was named."""
        entries = self._context(invoker)["securityInfo"]
        self.core.events.announce("API_INVOKER_AUTHORIZATION_REVOKED")
        for entry in entries:
            if entry.get("aefId") == seen.json.get("aefId") or entry["apiId"] in seen.json["apiIds"]:
                entries.remove(entry)
                self.policies.pop((entry["apiId"], invoker), None)
                self.core.events.announce("ACCESS_CONTROL_POLICY_UNAVAILABLE")
        return Answer(204)

    def policy(self, seen, api_id):
        found = [
            policy
            for (api, invoker), (policy, appears) in self.policies.items()
            if api == api_id
            and seen.query.get("api-invoker-id") in (None, invoker)
            and appears <= time.time()
        ]
        if not found:
            raise problem(404, "no policy")
        return Answer(200, {"apiInvokerPolicies": found})

    def token(self, seen, invoker):
        form = dict(parse_qsl(seen.body.decode()))
        if form.get("grant_type") != "client_credentials":
            raise from_framework(400, "no such grant type")
        aefs = {entry.get("aefId") for entry in self._context(invoker)["securityInfo"]}
        scope = form.get("scope", "3gpp#")
        if not scope.startswith("3gpp"):
            raise _invalid_scope()
        published = {
            (api["aefProfiles"][0]["aefId"], api["apiName"]) for api in self.core.providers.apis.values()
        }
        for group in scope[5:].split(";"):
            aef, colon, names = group.partition(":")
            if not colon:
                raise problem(500, "the scope cannot be parsed")
            # Whether the context holds the API is not checked.
            if aef not in aefs or any((aef, name) not in published for name in names.split(",")):
                raise _invalid_scope()
        token = self.core.sign_token(600, sub=invoker, iss=invoker, scope=scope, res_owner_id=None)
        return Answer(200, {"access_token": token, "token_type": "Bearer", "expires_in": 600, "scope": scope})


def _invalid_scope():
    return Refusal(Answer(400, {"error": "invalid_scope", "error_description": "from a stand-in"}))
