import pytest

from tests.harness import Gateway


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("gateway"), backend={"failures": 1000}) as gateway:
        yield gateway


@pytest.fixture
def gateway(running):
    """A gateway that the module shares, with a fresh mock backend."""
    running.upstream.reset()
    return running
