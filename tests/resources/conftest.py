import pytest

from tests.notifications.support import Nef, policy, receiver
from tests.resources.support import Live


@pytest.fixture
def af():
    with receiver() as server:
        yield server


@pytest.fixture
def nef():
    with Nef() as server:
        yield server


@pytest.fixture
def live(tmp_path, nef):
    with Live(tmp_path, nef, policy=policy(any_ue=True), audit={"file": "audit.jsonl"}) as gateway:
        yield gateway
