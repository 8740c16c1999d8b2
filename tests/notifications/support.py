"""An AF, a backend that keeps its resources, and the gateway between them."""

import copy
import functools
import json
import signal
import threading

import httpx
from websockets.sync.client import connect

from tests.harness import TI, Answer, Gateway, Upstream, eventually, influence
from tests.harness.gateway import POLICY

SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"
MERGE = {"content-type": "application/merge-patch+json"}
WEBSOCKET = {"websockNotifConfig": {"requestWebsocketUri": True}}
QUICK = {"first_backoff": 0.05, "max_backoff": 0.2, "timeout": 120}


def network():
    """The backend's client for the internal listener.

    Each thread has its own: in a shared pool, httpx may close a connection on which another awaits a reply.
    """
    return _client_of(threading.get_ident())


@functools.cache
def _client_of(_thread):
    return httpx.Client(trust_env=False, timeout=30)


def policy(**keys):
    changed = copy.deepcopy(POLICY)
    changed["afs"]["video-co"].update(keys)
    return changed


def event(number=0, **members):
    body = {"subscribedEvent": "UP_PATH_CHANGE", "dnaiChgType": "LATE", "afTransId": str(number)}
    return body | members


def notify(url, document=None):
    return network().post(url, json=event() if document is None else document)


def numbers(af):
    return [int(seen.json["afTransId"]) for seen in af.requests]


def arrived(af, count=1):
    eventually(lambda: len(af.requests) >= count)
    return af.requests[count - 1]


def take(socket):
    """Read one notification from a WebSocket, and acknowledge it."""
    message = socket.recv(30)
    socket.send(message[:25] + b"204 No Content\r\n\r\n")
    return json.loads(message[25:].partition(b"\r\n\r\n")[2])


def receiver(answer=None, **options):
    return Upstream(answer or Answer(204), **options)


class Nef(Upstream):
    """A mock backend that reads back what it was given."""

    def __init__(self):
        super().__init__()
        self.resources = {}

    def default(self, seen):
        if seen.method == "POST":
            answer = super().default(seen)
            self.resources[answer.headers["Location"].removeprefix(self.url)] = answer.json
            return answer
        if seen.path not in self.resources:
            held = list(self.resources.items())  # other threads may change it
            inside = [body for path, body in held if path.startswith(seen.path + "/")]
            return Answer(200, inside) if inside else Answer(404, {"status": 404})
        if seen.method == "DELETE":
            del self.resources[seen.path]
            return Answer(204)
        resource = self.resources[seen.path]
        if seen.method == "PUT":
            resource = {**seen.json, "self": resource["self"]}
        elif seen.method == "PATCH" and isinstance(seen.json, list):
            resource = resource | {step["path"][1:]: step["value"] for step in seen.json}
        elif seen.method == "PATCH":
            resource = {name: value for name, value in (resource | seen.json).items() if value is not None}
        self.resources[seen.path] = resource
        return Answer(200, resource)


class Site(Gateway):
    """A gateway in front of a `Nef`."""

    def __init__(self, directory, nef, notifications=None, **options):
        super().__init__(directory, upstream=nef, notifications=QUICK | (notifications or {}), **options)
        self.af = self.client()

    def subscribe(self, destination, **members):
        """The AF's resource, and the callback URL that the backend was given."""
        reply = self.af.post(SUBSCRIPTIONS, json=influence(notificationDestination=destination, **members))
        assert reply.status_code == 201, reply.text
        return reply.json(), self.upstream.last.json["notificationDestination"]

    def listen(self, resource, token=None):
        """Open a resource's WebSocket on this node, whichever node handed it out."""
        path = resource["websockNotifConfig"]["websocketUri"].split("/", 3)[3]
        headers = {"Authorization": f"Bearer {token or self.token()}"} if token != "" else {}
        url = f"wss://localhost:{self.port}/{path}"
        return connect(url, ssl=self.websocket_tls(), additional_headers=headers, proxy=None, open_timeout=30)

    def outcomes(self, outcome):
        return self.metric("nefgate_notifications_total", outcome=outcome)

    def queued(self):
        """From the SQLite store, since the gauge may be two seconds old."""
        with self.open_store() as db:
            return db.execute("SELECT count(*) FROM notification_queue").fetchone()[0]

    def given_up(self):
        listing = self.run("notifications", "list", "--json")
        assert listing.returncode == 0, listing.stderr
        return json.loads(listing.stdout)

    def use_policy(self, content, takes_effect):
        self.write("policy.yaml", content)
        self.signal(signal.SIGHUP)
        eventually(takes_effect)
