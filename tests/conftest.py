import math
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.harness import old_sqlite, shared_clients
from tests.harness.postgres import Postgres

old_sqlite.install()
shared_clients.install()

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# These folders hold the longest files. Started last, one of them would run on while the other workers idle.
SLOW_FOLDERS = {"aef", "console", "demo", "faults", "operations", "upgrade"}


@pytest.fixture(scope="session")
def postgres_server():
    with Postgres() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    """The URL of an empty database."""
    return postgres_server.database()


@pytest.fixture(params=["sqlite", "postgresql"])
def state(request, tmp_path):
    """A `state:` section. The test runs once on each kind of store."""
    if request.param == "sqlite":
        return {"directory": str(tmp_path / "state")}
    return {"url": request.getfixturevalue("postgres")}


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """More workers than cores, since the tests spend much of their time waiting for timers."""
    if "PYTEST_XDIST_AUTO_NUM_WORKERS" not in os.environ:
        return math.ceil(1.5 * (os.cpu_count() or 1))
    return None


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.parent.name not in SLOW_FOLDERS)
