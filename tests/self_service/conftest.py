import pytest

from tests.notifications.support import Nef, Site, receiver
from tests.self_service.support import POLICY


@pytest.fixture(scope="package")
def running(tmp_path_factory):
    options = {"policy": POLICY, "audit": {"file": "audit.jsonl"}, "idempotency": {"max_reply_bytes": 4000}}
    with Nef() as nef, Site(tmp_path_factory.mktemp("site"), nef, **options) as gateway:
        yield gateway


@pytest.fixture
def site(running):
    running.upstream.reset()
    return running


@pytest.fixture
def af():
    with receiver() as server:
        yield server
