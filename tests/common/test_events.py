from nefgate.common.events import MAX_KINDS, QUIET_SECONDS, Events


def test_repeats_are_counted_and_reported_with_the_next_event(caplog):
    now = [0.0]
    events = Events("nefgate.test", lambda: now[0])
    for _ in range(4):
        events.warning("backend %s answered %d", "nef", 401)
    events.warning("backend %s answered %d", "nef", 302)
    now[0] += QUIET_SECONDS
    events.warning("backend %s answered %d", "nef", 401)
    assert caplog.messages == [
        "backend nef answered 401",
        "backend nef answered 302",
        "backend nef answered 401 (3 more suppressed since the last such event)",
    ]


def test_a_key_stands_in_for_the_arguments(caplog):
    events = Events("nefgate.test")
    for request in ("a", "b"):
        events.error("request %s failed", request, key="nef")
    assert caplog.messages == ["request a failed"]


def test_ever_new_and_long_arguments_cannot_flood_the_log(caplog):
    events = Events("nefgate.test")
    for number in range(10 * MAX_KINDS):
        events.warning("%s", f"{number} 100% {'x' * 1000}")
    assert len(caplog.messages) == MAX_KINDS + 1
    assert max(map(len, caplog.messages)) == 300
