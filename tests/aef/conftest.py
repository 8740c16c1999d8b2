import pytest

from tests.aef.support import unlimited
from tests.opencapif import OpenCapifStandIn


@pytest.fixture
def core(tmp_path):
    with OpenCapifStandIn(tmp_path / "stand-in") as core:
        yield unlimited(core)
