"""Who gets in."""

from types import SimpleNamespace

import pytest
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

from nefgate.common.problems import Problem
from nefgate.gateway.admin.access import GUESSES_OF_ALL, GUESSES_OF_ONE, Access
from nefgate.gateway.admin.board import Board
from nefgate.gateway.server.problem_app import answer_problem
from nefgate.gateway.settings import AdminSettings
from tests.console.support import ask
from tests.harness import Gateway, serve_app

PASSWORD = "größe: 12 words"
RIGHT, WRONG = ("anyone", PASSWORD), ("anyone", "größe")
ROUTES = [
    ("/console", "GET"),
    ("/console/main.js", "GET"),
    ("/console/about", "GET"),
    ("/console/state", "GET"),
    ("/console/explain", "POST"),
]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("guarded"), workers=2, admin={"password": PASSWORD}) as gateway:
        yield gateway


def check(settings, **options):
    """The answer of a console with these settings. It is served on loopback whatever they say."""
    access = Access(AdminSettings(**settings), Board(1))

    async def page(request):
        await access.check(request)
        return Response()

    app = Starlette(routes=[Route("/", page)], exception_handlers={Problem: answer_problem})
    with serve_app(app) as served:
        return ask(SimpleNamespace(admin_url=served.url), "/", **options)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "gateway.example"])
def test_off_loopback_it_takes_the_password_even_from_this_machine(host):
    for unset in (None, ""):
        closed = check({"host": host, "password": unset}, auth=("", ""))
        assert (closed.status_code, closed.json()["cause"]) == (403, "CONSOLE_CLOSED")
        assert "admin.password" in closed.json()["detail"]
    settings = {"host": host, "password": PASSWORD}
    assert check(settings).status_code == 401
    assert check(settings, auth=RIGHT, headers={"host": "gateway.example"}).status_code == 200


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"host": "LOCALHOST:1234"}, 200),
        ({"host": "[::1]:9464"}, 200),
        ({"host": "localhost:9464", "origin": "http://localhost:9464"}, 200),
        ({"sec-fetch-site": "same-origin"}, 200),
        ({"host": "rebound.test:9464", "sec-fetch-site": "same-origin"}, 403),
        ({"host": "127.0.0.1.rebound.test"}, 403),
        ({"host": "localhost:1@rebound.test"}, 403),
        ({"x-forwarded-for": "192.0.2.1"}, 403),
        ({"host": "localhost:9464", "origin": "http://localhost:3000"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 403),
    ],
)
def test_on_loopback_only_its_own_page_gets_in(headers, status):
    assert check({}, headers=headers).status_code == status


@pytest.mark.parametrize(("path", "method"), ROUTES)
def test_every_route_is_guarded(guarded, path, method):
    answer = ask(guarded, path, method)
    assert answer.status_code == 401
    assert answer.headers["www-authenticate"].startswith("Basic ")
    assert "default-src 'none'" in answer.headers["content-security-policy"]
    foreign = ask(guarded, path, method, auth=RIGHT, headers={"sec-fetch-site": "cross-site"})
    assert foreign.json()["cause"] == "CROSS_SITE_REQUEST"


def test_a_link_opens_the_page_and_probes_need_no_password(guarded):
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    assert ask(guarded, "/console", auth=RIGHT, headers=link).status_code == 200
    assert [ask(guarded, path).status_code for path in ("/metrics", "/healthz", "/readyz")] == [200] * 3


def test_guessing_is_bounded_for_the_node_and_locks_no_operator_out(guarded):
    def status(source, **options):
        return ask(guarded, "/console", source=f"127.0.0.{source}", **options).status_code

    assert status(1, auth=RIGHT) == 200
    assert status(2, headers={"authorization": b"Basic \xff=a"}) == 401
    assert [status(2, auth=WRONG) for _ in range(GUESSES_OF_ONE)] == [401] * (GUESSES_OF_ONE - 1) + [429]
    barred = ask(guarded, "/console", source="127.0.0.2", auth=RIGHT)
    assert barred.status_code == 429
    assert 0 < int(barred.headers["retry-after"]) <= 60

    others = [status(3 + number, auth=WRONG) for number in range(GUESSES_OF_ALL - GUESSES_OF_ONE + 1)]
    assert others == [401] * (GUESSES_OF_ALL - GUESSES_OF_ONE) + [429]
    assert status(1, auth=RIGHT) == 200
    assert "größe" not in guarded.stderr + guarded.stdout
