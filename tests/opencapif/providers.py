"""The stand-in's provider management, publishing, discovery and logging."""

import threading

from tests.harness.servers import Answer
from tests.opencapif.answers import created, failure, features, from_framework, not_the_owner, problem

STATUS_MONITORING, VENDOR_EXTENSION = 0x20, 0x100


class Providers:
    def __init__(self, core):
        self.core = core
        self.registrations = {}
        self.apis = {}
        self.publishers = {}
        self.owned = {}
        """By APF, the ids of the APIs that it may touch. The real one can lose some."""
        self.logs = []
        self.log_room = 47_000
        """Entries for each invoker."""

    def api(self, name):
        return next(api for api in self.apis.values() if api["apiName"] == name)

    def register(self, seen):
        document = seen.json
        features(document, "suppFeat")
        if any(other["regSec"] == document["regSec"] for other in self.registrations.values()):
            raise problem(403, "this regSec is taken")
        document |= {"apiProvDomId": self.core.new_id(), "suppFeat": "0"}
        self._keep(document, {})
        return created(document, f"{seen.path}/{document['apiProvDomId']}")

    def update(self, seen, domain):
        held = {each["apiProvFuncId"]: each for each in self._managed(seen, domain)["apiProvFuncs"]}
        document = seen.json | {"apiProvDomId": domain}
        self._keep(document, held)
        return Answer(200, document)

    def _keep(self, document, held):
        for function in document["apiProvFuncs"]:
            party = function.setdefault("apiProvFuncId", self.core.new_id(function["apiProvFuncRole"]))
            csr = function["regInfo"]["apiProvPubKey"]
            if party not in held or held[party]["regInfo"]["apiProvPubKey"] != csr:
                function["regInfo"]["apiProvCert"] = self.core.certify(csr, party)
        self.registrations[document["apiProvDomId"]] = document

    def _managed(self, seen, domain):
        if domain not in self.registrations:
            raise problem(404, "no such provider")
        functions = self.registrations[domain]["apiProvFuncs"]
        if not any(self.core.holds(seen, each["apiProvFuncId"]) for each in functions):
            raise problem(403, "this certificate does not own the registration")
        return self.registrations[domain]

    def deregister(self, seen, domain):
        self._managed(seen, domain)
        self.forget(domain)
        return Answer(204)

    def forget(self, domain):
        parties = {each["apiProvFuncId"] for each in self.registrations.pop(domain)["apiProvFuncs"]}
        for party in parties:
            del self.core.serials[party]
        self.apis = {
            api_id: api for api_id, api in self.apis.items() if self.publishers[api_id] not in parties
        }
        subscriptions = self.core.events.subscriptions
        for subscription in [key for key, (subscriber, _) in subscriptions.items() if subscriber in parties]:
            del subscriptions[subscription]

    def list(self, seen, apf):
        return Answer(200, [api for api_id, api in self.apis.items() if self.publishers[api_id] == apf])

    def publish(self, seen, apf):
        api = _checked(seen.json)
        if any(_identity(other) == _identity(api) for other in self.apis.values()):
            raise problem(403, "this AEF has published this name")
        api_id = api["apiId"] = self.core.new_id()
        self.apis[api_id], self.publishers[api_id] = api, apf
        self._change_owned(apf, lambda owned: owned | {api_id})
        down = api.get("apiStatus") == {"aefIds": []}
        self.core.events.announce(
            "SERVICE_API_UNAVAILABLE" if down else "SERVICE_API_AVAILABLE", apiIds=[api_id]
        )
        return created(api, f"{seen.path}/{api_id}")

    def _change_owned(self, apf, change):
        """Other requests run between the read and the write, so of two that overlap, one is lost."""
        owned = self.owned.get(apf, frozenset())
        threading.Condition(self.core.lock).wait(0.005)
        self.owned[apf] = change(owned)

    def read(self, seen, apf, api_id):
        if api_id not in self.apis or api_id not in self.owned.get(apf, ()):
            raise not_the_owner()
        return Answer(200, self.apis[api_id])

    def replace(self, seen, apf, api_id):
        self.read(seen, apf, api_id)
        return self._change(api_id, _checked(seen.json))

    def patch(self, seen, apf, api_id):
        return self._change(api_id, self.read(seen, apf, api_id).json | seen.json)

    def _change(self, api_id, api):
        api = self.apis[api_id] = api | {
            "apiId": api_id,
            "supportedFeatures": api["supportedFeatures"].zfill(3),
        }
        self.core.events.announce("SERVICE_API_UPDATE", serviceAPIDescriptions=[api])
        return Answer(200, api)

    def unpublish(self, seen, apf, api_id):
        self.read(seen, apf, api_id)
        if self.apis.pop(api_id).get("apiStatus") != {"aefIds": []}:
            self.core.events.announce("SERVICE_API_UNAVAILABLE", apiIds=[api_id])
        self._change_owned(apf, lambda owned: owned - {api_id})
        return Answer(204)

    def discover(self, seen):
        found = [api for api in self.apis.values() if seen.query.get("api-name") in (None, api["apiName"])]
        if not found:
            raise problem(404, "nothing matches")
        return Answer(200, {"serviceAPIDescriptions": found})

    def log(self, seen, aef):
        document = seen.json
        features(document, status=500)
        if document["apiInvokerId"] not in self.core.security.invokers:
            raise problem(404, "no such invoker")
        for entry in document["logs"]:
            if self.apis.get(entry["apiId"], {}).get("apiName") != entry["apiName"]:
                raise problem(404, "no such API")
            if not entry["result"].isdigit():
                raise problem(500, "the result is not a number")
        held = sum(entry["apiInvokerId"] == document["apiInvokerId"] for entry in self.logs)
        if held + len(document["logs"]) > self.log_room:
            raise failure("the logs cannot be saved", "document too large")
        self.logs += [{"apiInvokerId": document["apiInvokerId"], **entry} for entry in document["logs"]]
        for entry in document["logs"]:
            event = "SERVICE_API_INVOCATION_" + ("SUCCESS" if entry["result"][0] == "2" else "FAILURE")
            self.core.events.announce(event, invocationLogs=[document | {"logs": [entry]}])
        return created(document, f"{seen.path}/{self.core.new_id()}")


def _checked(api):
    if any(("domainName" in each) == ("interfaceDescriptions" in each) for each in api["aefProfiles"]):
        raise from_framework(400, "a profile has one of domainName and interfaceDescriptions")
    enabled = features(api)
    if "apiStatus" in api and not enabled & STATUS_MONITORING:
        raise problem(400, "the feature for this member is off", param="apiStatus")
    if enabled & VENDOR_EXTENSION:
        raise problem(400, "the vendor's members are missing", param="vendor extensibility")
    return api


def _identity(api):
    return api["apiName"], api["aefProfiles"][0]["aefId"]
