"""Steady mixed traffic at every node, and the promises that must hold whatever fails beneath it."""

import itertools
import secrets
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import httpx

from tests.backend.bodies import pfds
from tests.faults.cluster import PATIENCE, SERVICES, path_of, until
from tests.harness import SUPI, eventually, influence
from tests.notifications.support import event

OWNED = f"/{SERVICES}/v1/mbs-user-services"
PAUSE = 0.15

ALLOWED = {
    "read": 200,  # http backend
    "subscribe": 201,  # http backend, with a callback
    "own": 201,  # http backend, on an API whose path has no afId
    "provision": 201,  # core backend
    "notify": 204,  # from the network to the internal listener
}
KINDS = (*ALLOWED, "refused")
FAILURES = {
    (502, "BACKEND_INVALID_REPLY"),
    (503, "BACKEND_UNAVAILABLE"),
    (503, "CAPIF_UNAVAILABLE"),
    (503, "NOT_READY"),
    (503, "STATE_UNAVAILABLE"),
    (504, "BACKEND_TIMEOUT"),
}


@dataclass
class Outcome:
    kind: str
    node: object
    began: float
    status: int | None
    cause: str | None
    expected: int
    reply: httpx.Response | None

    @property
    def good(self):
        return self.status == self.expected


class Load:
    """One thread for each kind of request and node, so that a stalled kind holds up no other.

    No two threads share a client. While one looks over httpx's pool, it may take the reply that has just
    come for another to be the end of an idle connection, and close it.
    """

    def __init__(self, cluster):
        self.cluster, self.nodes = cluster, cluster.nodes
        self.outcomes = []
        self.killed = set()
        self.back_since = {}
        """When a node that was killed or frozen came back. Only before that may it fail to answer."""
        self._af = cluster.afs["busy"]
        self._run = secrets.token_hex(4)
        self._numbers = itertools.count()
        self._stopping = threading.Event()
        self._accepted = {node: [] for node in self.nodes}
        self._processes = {node: node.process for node in self.nodes}

    def __enter__(self):
        self._prepare()
        self._threads = ThreadPoolExecutor(len(KINDS) * len(self.nodes))
        self._running = [self._threads.submit(self._repeat, k, node) for k in KINDS for node in self.nodes]
        try:
            self.works()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._threads.shutdown()

    def _prepare(self):
        af, afs, first = self._af, self.cluster.afs, self.nodes[0]
        self._callbacks = {}
        for node in self.nodes:
            body = influence(notificationDestination=self.cluster.inbox.url + self._inbox(node))
            created = until(201, lambda body=body: af.on[first].post(af.subscriptions, json=body))
            self._subscription = path_of(created.headers["location"])
            ours = self.cluster.held("nef")[self._subscription]["notificationDestination"]
            self._callbacks[node] = node.internal_url + path_of(ours)
        mine = path_of(until(201, lambda: af.on[first].post(OWNED, json={})).headers["location"])
        spent, other = afs["spent"], afs["other"]
        for node in self.nodes:
            until(429, lambda node=node: spent.on[node].get(spent.subscriptions))
        revoked = self.cluster.revoked
        forged = {"authorization": f"Bearer {af.token[:-8]}{other.token[-8:]}"}
        stranger = influence(gpsi="msisdn-441700000003")
        refusals = [
            (401, lambda node: af.on[node].get(self._subscription, headers=forged)),
            (403, lambda node: revoked.on[node].post(revoked.subscriptions, json=influence())),
            (403, lambda node: other.on[node].delete(self._subscription)),
            (403, lambda node: af.on[node].post(af.subscriptions, json=stranger)),
            (404, lambda node: other.on[node].delete(mine)),
            (429, lambda node: spent.on[node].post(spent.subscriptions, json=influence())),
        ]
        self._refusal_count = len(refusals)
        self._refusals = {node: itertools.cycle(refusals) for node in self.nodes}

    def _inbox(self, node):
        return f"/{self._run}/{node.port}"

    def _repeat(self, kind, node):
        if kind == "refused":
            while not self._stopping.wait(PAUSE / 3):
                self._send(kind, node, *next(self._refusals[node]))
            return
        with node.client(None, token=None if kind == "notify" else self._af.token) as client:
            while not self._stopping.wait(PAUSE):
                self._send(kind, node, ALLOWED[kind], partial(getattr(self, f"_{kind}"), client))

    def _send(self, kind, node, expected, send):
        began, reply = time.monotonic(), None
        try:
            reply = send(node)
            status, cause = reply.status_code, reply.json().get("cause") if reply.is_error else None
        except httpx.TimeoutException:
            status, cause = None, "hang"
        except httpx.TransportError:
            status, cause = None, "no connection"
        self.outcomes.append(Outcome(kind, node, began, status, cause, expected, reply))

    def _read(self, client, _node):
        return client.get(self._subscription)

    def _subscribe(self, client, _node):
        body = influence(notificationDestination=f"{self.cluster.inbox.url}/unused")
        return client.post(self._af.subscriptions, json=body)

    def _own(self, client, _node):
        return client.post(OWNED, json={})

    def _provision(self, client, _node):
        return client.post(self._af.transactions, json=pfds(f"{self._run}-{next(self._numbers)}"))

    def _notify(self, client, node):
        number = next(self._numbers)
        reply = client.post(self._callbacks[node], json=event(number, supi=SUPI))
        if reply.status_code == 204:
            self._accepted[node].append(number)
        return reply

    def _wait(self, kinds, nodes, enough):
        since = time.monotonic()

        def missing():
            for future in self._running:
                if future.done():
                    future.result()
            fresh = [each for each in self.outcomes if each.began > since]
            seen = {
                (kind, node): [each for each in fresh if (each.kind, each.node) == (kind, node)]
                for kind in kinds
                for node in nodes or self.nodes
            }
            lacking = {
                (kind, node.directory.name): Counter((each.status, each.cause) for each in outcomes)
                for (kind, node), outcomes in seen.items()
                if not enough(kind, outcomes)
            }
            assert not lacking, lacking
            return True

        eventually(missing, PATIENCE, 0.1)

    def works(self, *kinds, nodes=None):
        """Wait until requests of these kinds (default: all) sent from now on get their right answer."""

        def enough(kind, outcomes):
            if kind == "refused":  # a whole round of them, of which one may need what has failed
                return len(outcomes) >= self._refusal_count and any(each.good for each in outcomes)
            return sum(each.good for each in outcomes) >= 2

        self._wait(kinds or KINDS, nodes, enough)

    def fails(self, cause, *kinds, nodes=None):
        """Wait until requests of these kinds sent from now on fail with this cause."""
        self._wait(kinds, nodes, lambda _, outcomes: any(each.cause == cause for each in outcomes))

    def verify(self):
        """After the fault: all works again, and no promise was broken meanwhile."""
        self.works()
        self.__exit__()
        self._verify_answers()
        self._verify_refusals()
        self._verify_resources()
        self._verify_notifications()
        for node in set(self.nodes) - self.killed:
            assert node.process is self._processes[node] and node.process.poll() is None
        for node in self.nodes:
            assert "traceback" not in node.stderr.lower(), node.stderr

    def _verify_answers(self):
        for each in self.outcomes:
            if each.reply is None:
                assert each.began < self.back_since.get(each.node, 0), each
                continue
            assert each.good or (each.status, each.cause) in FAILURES, (each, each.reply.text)
            assert each.status != 503 or "retry-after" in each.reply.headers, each
            assert SUPI not in each.reply.text

    def _verify_refusals(self):
        refused = [each.reply for each in self.outcomes if each.kind == "refused" and each.reply is not None]
        forwarded = {line["id"] for line in self.cluster.journal()}
        assert refused and not forwarded & {reply.headers["x-request-id"] for reply in refused}

    def _verify_resources(self):
        af = self._af

        def acknowledged(kind):
            replies = (each.reply for each in self.outcomes if each.kind == kind and each.good)
            return {reply.headers["location"] for reply in replies}

        def listed(node, collection):
            return {item["self"]: item for item in until(200, lambda: af.on[node].get(collection)).json()}

        for node in self.nodes:
            for kind, collection in (
                ("subscribe", af.subscriptions),
                ("own", OWNED),
                ("provision", af.transactions),
            ):
                assert acknowledged(kind) <= listed(node, collection).keys()

        def the_core_holds_what_the_af_sees():
            seen = {
                name for item in listed(self.nodes[0], af.transactions).values() for name in item["pfdDatas"]
            }
            assert self.cluster.held("core/pfds").keys() == seen
            return True

        def what_was_created_as_the_store_failed_has_an_owner():
            failed = (each for each in self.outcomes if each.cause == "STATE_UNAVAILABLE")
            paths = {f"{OWNED}/{each.reply.headers['x-request-id']}" for each in failed if each.kind == "own"}
            assert paths & self.cluster.held("nef").keys() <= set(map(path_of, listed(self.nodes[0], OWNED)))
            return True

        eventually(the_core_holds_what_the_af_sees, PATIENCE, 0.5)
        if not self.killed:  # a node that dies before it has stored the owner takes that knowledge along
            eventually(what_was_created_as_the_store_failed_has_an_owner, PATIENCE, 0.5)

    def _verify_notifications(self):
        for node, accepted in self._accepted.items():

            def arrived(node=node):
                mine = [seen for seen in self.cluster.inbox.requests if seen.path == self._inbox(node)]
                assert not any(SUPI.encode() in seen.body for seen in mine)
                return list(dict.fromkeys(int(seen.json["afTransId"]) for seen in mine))

            eventually(lambda arrived=arrived, accepted=accepted: set(accepted) <= set(arrived()), PATIENCE)
            assert accepted and [number for number in arrived() if number in accepted] == accepted
