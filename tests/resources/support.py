"""A gateway whose policy and subscribers a test can change under live resources."""

import json

from tests.harness import TI, influence
from tests.harness.gateway import SUBSCRIBERS
from tests.notifications.support import MERGE, Site, policy

MONITORING = "/3gpp-monitoring-event/v1/video-co/subscriptions"
INFLUENCE = f"/{TI}/v1/video-co/subscriptions"
ONE, TWO = "msisdn-491700000001", "msisdn-491700000002"
FLEET = "fleet@video.example"


def replace_files(gateway, rules=None, subscribers=None):
    """Returns once every worker has reloaded what changed."""
    files = {"policy": ("policy.yaml", rules), "identities": ("subscribers.csv", subscribers)}
    changed = {part: (name, content) for part, (name, content) in files.items() if content is not None}
    with gateway.reloading(*changed):
        for name, content in changed.values():
            gateway.write(name, content)


def denying(*names, **keys):
    return policy(deny=[{"ues": list(names)}], **keys)


def location(**members):
    return {"monitoringType": "LOCATION_REPORTING", "maximumNumberOfReports": 100, **members}


def report(cell, **members):
    return {"monitoringType": "LOCATION_REPORTING", "locationInfo": {"cellId": cell}, **members}


class Live(Site):
    def create(self, collection, body, destination):
        """The resource's URL, and the callback URL that the backend was given."""
        reply = self.af.post(collection, json=body | {"notificationDestination": destination})
        assert reply.status_code == 201, reply.text
        return reply.headers["location"], self.upstream.last.json["notificationDestination"]

    def route(self, destination, **members):
        return self.create(INFLUENCE, influence(**members), destination)

    def patch(self, url, body):
        headers = MERGE if isinstance(body, dict) else {"content-type": "application/json-patch+json"}
        return self.af.patch(url, content=json.dumps(body), headers=headers)

    def change(self, rules=None, subscribers=None):
        replace_files(self, rules, subscribers)

    def holds(self, url):
        return url.removeprefix(self.url) in self.upstream.resources


def without(number):
    return "".join(line for line in SUBSCRIBERS.splitlines(True) if number not in line)
