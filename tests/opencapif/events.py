"""The stand-in's events: unauthenticated, one attempt each, one after another."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlsplit

import httpx

from tests.harness.servers import Answer
from tests.opencapif.answers import created, features, not_the_owner, problem

DETAILS = 4


class Events:
    def __init__(self):
        self.subscriptions = {}
        self.silent = False
        self._sender = ThreadPoolExecutor(1)
        self._client = httpx.Client(verify=False, trust_env=False, timeout=10)

    def subscribe(self, seen, subscriber):
        document = seen.json
        if not features(document) & DETAILS and document.keys() & {"eventReq", "eventFilters"}:
            raise problem(400, "the feature for this member is off", param="eventReq")
        assert urlsplit(document["notificationDestination"]).hostname == "127.0.0.1"
        subscription = secrets.token_hex(15)
        self.subscriptions[subscription] = (subscriber, document)
        return created(document, f"{seen.path}/{subscription}")

    def unsubscribe(self, seen, subscriber, subscription):
        if self.subscriptions.pop(subscription, None) is None:
            raise not_the_owner()
        return Answer(204)

    def announce(self, event, **detail):
        for subscription, (_, wish) in list(self.subscriptions.items()):
            if event in wish["events"] and "eventReq" not in wish and not self.silent:
                notification = {"subscriptionId": subscription, "events": event}
                if detail and int(wish["supportedFeatures"], 16) & DETAILS:
                    notification["eventDetail"] = detail
                self._sender.submit(self._send, wish["notificationDestination"], notification)

    def _send(self, url, notification):
        with suppress(httpx.HTTPError):
            self._client.post(url, json=notification)

    def settle(self):
        self._sender.submit(lambda: None).result()

    def close(self):
        self._sender.shutdown(cancel_futures=True)
        self._client.close()
