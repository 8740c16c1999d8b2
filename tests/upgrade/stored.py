"""What the release stores. To hold another promise, add a function to STEPS and a test to test_stored.py.

A step's result is `stored.<its name>` there. Each test has resources of its own, so any can run alone.
"""

import json
from types import SimpleNamespace

from tests.backend import bodies
from tests.harness import QOS, SUPI, TI, Answer, eventually, influence
from tests.notifications.support import event, notify
from tests.upgrade.site import CHARGEABLE, MBS, MONITORING, REPORTING

SERVICES = f"/{MBS}/v1/mbs-user-services"
SESSIONS = f"/{REPORTING}/v1/sessions"
SERVICE = {"servClass": "urn:example:video"}
SESSION = {"externalApplicationId": "video"}


def _resource(site, collection, body, **more):
    url = site.create(collection, body)
    document = site.af.get(url).raise_for_status().json()
    return SimpleNamespace(collection=collection, body=body, url=url, document=document, **more)


def _subscription(site):
    """`callback` is the URL that the NEF was given in place of the AF's."""
    inbox = site.rig.inbox(f"/{TI}")
    resource = _resource(site, site.collection(TI), influence(notificationDestination=inbox.url), inbox=inbox)
    resource.callback = list(site.nef.resources.values())[-1]["notificationDestination"]
    assert resource.callback.startswith(site.gateway.internal_url)
    return resource


def with_af_id(site):
    return _subscription(site)


def with_callback(site):
    return _subscription(site)


def to_deny(site):
    return _subscription(site)


def deleted(site):
    resource = _subscription(site)
    assert site.af.delete(resource.url).status_code == 204
    return resource


def without_af_id(site):
    """It also uses up one of the quota's three requests."""
    return _resource(site, SESSIONS, SESSION)


def quota(site):
    site.create(SESSIONS, SESSION)


def limited_with_af_id(site):
    body = bodies.sponsoring(site.rig.inbox(f"/{CHARGEABLE}"))
    return _resource(site, site.collection(CHARGEABLE, "transactions"), body)


def limited_without_af_id(site):
    return _resource(site, SERVICES, SERVICE)


def limited_in_core(site):
    return _resource(site, site.collection(MONITORING), bodies.monitoring(site.rig.inbox(f"/{MONITORING}")))


def in_core(site):
    inbox = site.rig.inbox(f"/{QOS}")
    body = bodies.qos(inbox, usageThreshold={"totalVolume": 1000})
    resource = _resource(site, site.collection(QOS), body, inbox=inbox)
    assert inbox.events(1)[0]["event"] == "SUCCESSFUL_RESOURCES_ALLOCATION"
    return resource


def sealed(site):
    path = f"{site.collection(TI)}/{SUPI}-7"
    site.nef.resources[path] = influence(self=site.nef.url + path)
    site.nef.answer = Answer(201, site.nef.resources[path], {"Location": site.nef.url + path})
    url = site.create(site.collection(TI), influence())
    site.nef.answer = None
    assert "/sealed-" in url
    return SimpleNamespace(url=url, backend_path=path)


def queued(site):
    """The AF's server fails until the release has stopped."""
    resource = _subscription(site)
    site.rig.listener.answer = Answer(503)
    for number in (1, 2):
        assert notify(resource.callback, event(number)).status_code == 204
    resource.inbox.wait(1)
    return resource


def audit_line(site):
    """The line of a new create."""
    request_id = site.af.post(site.collection(TI), json=influence()).headers["x-request-id"]

    def line():
        lines = (site.gateway.directory / "audit.jsonl").read_text().split("\n")[:-1]
        return next((json.loads(each) for each in lines if request_id in each), None)

    return eventually(line)


STEPS = [
    with_af_id,
    with_callback,
    to_deny,
    deleted,
    without_af_id,
    quota,
    limited_with_af_id,
    limited_without_af_id,
    limited_in_core,
    in_core,
    sealed,
    queued,
    audit_line,
]


def store(site):
    return SimpleNamespace(**{step.__name__: step(site) for step in STEPS})
