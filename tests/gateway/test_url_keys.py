"""Rotating `url_keys`: what the old key sealed works until that key is dropped."""

import pytest

from tests.harness import SUPI, TI, Answer, Gateway, influence

URL = f"/{TI}/v1/video-co/subscriptions"
FALLBACKS = "nefgate_url_key_fallbacks_total"


def test_a_sealed_id_opens_under_every_listed_key_and_no_other(tmp_path):
    gateway = Gateway(tmp_path, url_keys=[{"file": "first.key"}, {"file": "second.key"}])
    gateway.write("first.key", "a" * 32), gateway.write("second.key", "b" * 32)
    inner = f"{URL}/{SUPI}-7"

    def answer(seen):
        if seen.method == "POST":
            return Answer(201, influence(), {"Location": inner})
        return Answer(200, influence(self=inner)) if seen.path == inner else Answer(404)

    with gateway:
        gateway.upstream.answer, client = answer, gateway.client()
        old = client.post(URL, json=influence()).headers["location"]
        assert client.get(old).json()["self"] == old
        assert gateway.metric(FALLBACKS) == 0

        def change_key(name, key):
            with gateway.reloading("secrets"):
                gateway.write(name, key)

        change_key("second.key", "a" * 32)
        change_key("first.key", "c" * 32)
        new = client.get(old).json()["self"]
        assert new != old
        assert SUPI not in new
        assert gateway.metric(FALLBACKS) > 0

        change_key("second.key", "d" * 32)
        assert client.get(old).status_code == 404
        assert client.get(new).json()["self"] == new


@pytest.mark.parametrize(
    ("keys", "cause"),
    [(["short"], "32 characters or more"), ([], "at least 1"), (["generated"] * 9, "at most 8")],
)
def test_check_names_what_is_wrong_with_the_keys(tmp_path, keys, cause):
    gateway = Gateway(tmp_path, url_keys=keys)
    gateway.save_config()
    done = gateway.run("check")
    gateway.close()
    output = done.stdout + done.stderr
    assert done.returncode != 0
    assert "url_keys" in output
    assert cause in output
