"""Two gateway processes on one store, SQLite or PostgreSQL, and what happens when one goes."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.harness import Answer, eventually, influence
from tests.notifications.support import SUBSCRIPTIONS, WEBSOCKET, Site, arrived, event, notify, numbers, take


def on(site, url):
    return f"{site.internal_url}/{url.split('/', 3)[3]}"


def test_nodes_share_the_queue_keep_the_order_and_take_over_after_kill_9(tmp_path, state, nef, af, second_af):
    first, second = (Site(tmp_path / name, nef, state=state) for name in "ab")
    with first:
        # Alone, so that it is the one that is killed in the middle of an attempt.
        free = threading.Event()
        af.answer = lambda seen: free.wait(60) and Answer(204)
        _, callback = first.subscribe(af.url)
        for number in range(5):
            assert notify(callback, event(number)).status_code == 204
        arrived(af)
        with second:
            assert notify(on(second, callback), event(5)).status_code == 204
            first.kill()
            free.set()
            eventually(lambda: numbers(af)[-1] == 5)
            assert sorted(numbers(af)) == numbers(af) and set(numbers(af)) == set(range(6))
            assert numbers(af).count(0) >= 2

            first.start()
            callbacks = [first.subscribe(f"{second_af.url}/{lane}")[1] for lane in range(4)]

            def report(url):
                return [notify(on((first, second)[n % 2], url), event(n)).status_code for n in range(12)]

            with ThreadPoolExecutor(4) as threads:
                assert list(threads.map(report, callbacks)) == [[204] * 12] * 4
            arrived(second_af, 48)
            for lane in range(4):
                order = [
                    int(seen.json["afTransId"]) for seen in second_af.requests if seen.path == f"/{lane}"
                ]
                assert order == list(range(12))

            resource, callback = first.subscribe(None, **WEBSOCKET)
            with second.listen(resource) as socket:
                notify(callback, event(7))
                assert take(socket) == event(7)
            assert second.af.delete(resource["self"].removeprefix(first.url)).status_code == 204
            assert notify(callback).status_code == 404


def test_sigterm_hands_claims_back(tmp_path, state, nef, af):
    free = threading.Event()
    af.answer = lambda seen: free.wait(60) and Answer(204)
    with Site(tmp_path, nef, {"takeover_after": 3600}, state=state) as site:
        resource, _ = site.subscribe(None, **WEBSOCKET)
        notify(site.subscribe(af.url)[1], event(1))
        arrived(af)
        with site.listen(resource):
            assert site.stop() == 0
        free.set()
        site.start()
        assert arrived(af, 2).json == event(1)
        assert "Traceback" not in site.stderr


def test_a_failing_store_refuses_notifications_and_creates_but_no_read(tmp_path, nef, af):
    with Site(tmp_path, nef, state={"timeout": 2}) as site:
        resource, callback = site.subscribe(af.url)
        [file] = [
            path for path in (tmp_path / "state").iterdir() if path.suffix in (".db", ".sqlite", ".sqlite3")
        ]
        before = dict(nef.resources)  # the module's other tests have left theirs
        with sqlite3.connect(file, isolation_level=None) as other_writer:
            other_writer.execute("BEGIN IMMEDIATE")
            reply = notify(callback, event(1))
            assert (reply.status_code, reply.json()["cause"]) == (503, "STATE_UNAVAILABLE")
            assert site.af.post(SUBSCRIPTIONS, json=influence()).status_code == 503
            assert nef.resources == before
            assert site.af.get(resource["self"]).json() == resource
            other_writer.execute("ROLLBACK")
        eventually(lambda: notify(callback, event(2)).status_code == 204)
        eventually(lambda: af.requests and af.last.json == event(2))


def test_a_database_outage_refuses_and_loses_nothing(tmp_path, postgres_server, postgres, nef, af):
    af.answer = Answer(503)
    with Site(tmp_path, nef, state={"url": postgres}) as site:
        _, callback = site.subscribe(af.url)
        assert notify(callback, event(1)).status_code == 204
        postgres_server.kill()
        try:
            assert notify(callback, event(2)).status_code == 503
        finally:
            postgres_server.start()
        eventually(lambda: notify(callback, event(3)).status_code == 204)
        af.answer = Answer(204)
        eventually(lambda: site.outcomes("delivered") == 2)
        assert set(numbers(af)) == {1, 3} and numbers(af)[-1] == 3
