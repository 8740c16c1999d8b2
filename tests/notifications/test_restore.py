"""Putting an AF's own URLs back, in documents of any size."""

import asyncio
import threading

import pytest

from nefgate.common.problems import Problem
from nefgate.gateway.notifications.callbacks import Callback, CallbackUrls, SocketUrls
from nefgate.gateway.notifications.restore import Restorer
from nefgate.gateway.state.keys import UrlKeys, only_generated
from tests.harness import TI

KEY = UrlKeys("notifications", only_generated(), bytes(32))
HOOK = "https://hooks.video.example/"


class WatchedUrls(CallbackUrls):
    def read(self, url):
        self.thread = threading.current_thread()
        return super().read(url)


@pytest.mark.parametrize("decoy", ["none", "/notify//notify/", "see /notify/ and /notify/"])
def test_a_callback_deep_inside_is_restored_whatever_stands_above_it(decoy):
    urls = CallbackUrls(KEY, "http://127.0.0.1:8081")
    ours = urls.make(Callback("1", "af", TI, 1, 0, HOOK))
    document = {"uri": ours, "note": decoy, decoy: 1, "more": [{"uri": ours}, {"in": {"uri": ours}}]}
    asyncio.run(Restorer(urls, SocketUrls(KEY, "https://localhost")).notification(document, "af"))
    assert document == {"uri": HOOK, "note": decoy, decoy: 1, "more": [{"uri": HOOK}, {"in": {"uri": HOOK}}]}


@pytest.mark.parametrize("count", [1, 1000])
@pytest.mark.parametrize("kind", ["reply", "notification"])
def test_only_a_small_document_is_restored_on_the_event_loop(kind, count):
    urls = WatchedUrls(KEY, "http://127.0.0.1:8081")
    restorer = Restorer(urls, SocketUrls(KEY, "https://localhost"))
    document = [{"notifUri": urls.make(Callback(str(n), "af", TI, 1, 0, HOOK))} for n in range(count)]
    work = restorer.reply(document, "af", {}) if kind == "reply" else restorer.notification(document, "af")
    asyncio.run(work)
    assert document == [{"notifUri": HOOK}] * count
    assert (urls.thread is threading.current_thread()) == (count == 1)


def test_a_reply_that_is_nested_too_deep_is_the_backends_fault():
    document = []
    for _ in range(300):
        document = [document]
    restorer = Restorer(CallbackUrls(KEY, "http://127.0.0.1:8081"), SocketUrls(KEY, "https://localhost"))
    with pytest.raises(Problem) as raised:
        asyncio.run(restorer.reply(document, "af", {}))
    assert raised.value.status == 502
