from contextlib import ExitStack, closing

import pytest

from tests.ccf.support import Af, Provider, Site
from tests.harness import Upstream


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with closing(Site(tmp_path_factory.mktemp("core"))) as site, site.serving():
        yield site


@pytest.fixture
def start_site(tmp_path):
    """Starts a core of this test's own, with these settings."""
    with ExitStack() as stack:

        def start(**options):
            site = stack.enter_context(closing(Site(tmp_path / "site", **options)))
            return stack.enter_context(site.serving())

        yield start


@pytest.fixture
def provider(site):
    return Provider(site)


@pytest.fixture
def af(site):
    return Af(site)


@pytest.fixture
def receiver():
    with Upstream() as upstream:
        yield upstream
