"""PostgreSQL as it is run: behind PgBouncer, on several hosts, in a schema of its own."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing

import psycopg
import pytest

from nefgate.files.errors import SettingError
from nefgate.gateway.service import StartError
from nefgate.gateway.state.postgresql_url import read_url
from nefgate.gateway.state.settings import StateSettings
from nefgate.gateway.state.store import Store
from tests.harness import TI, Gateway, eventually, free_port, influence
from tests.harness.pgbouncer import pgbouncer

pytestmark = pytest.mark.anyio

IN_NEF = "?options=-csearch_path%3Dnef"


@pytest.fixture
def anyio_backend():
    return "asyncio"


@asynccontextmanager
async def opened(url, **more):
    store = Store(StateSettings.model_validate({"url": url, "timeout": 30, **more}))
    try:
        await store.open()
        yield store
    finally:
        store.close()


def ask(url, statement):
    with psycopg.connect(url, autocommit=True, prepare_threshold=None) as db:
        cursor = db.execute(statement)
        return [row[0] for row in cursor] if cursor.description else None


def shown(store, name):
    return store.read(lambda db: db.exec_driver_sql(f"SHOW {name}").scalar())


@pytest.fixture(params=["direct", "session", "transaction"])
def url(request, postgres_server, postgres):
    if request.param == "direct":
        yield postgres
    else:
        with pgbouncer(
            postgres_server, request.param, 2 if request.param == "transaction" else 20
        ) as through:
            yield through(postgres)


async def test_the_options_and_our_timeouts_hold_and_reach_no_other_client(url):
    ask(url, "CREATE SCHEMA nef")
    async with opened(
        url + IN_NEF + "%20--lock-timeout%3D7s%20-c%20application_name%3D5%25%5C%20a'b"
    ) as store:
        await asyncio.gather(*(store.update("n", lambda n: (n or 0) + 1) for _ in range(40)))
        assert await store.get("n") == 40
        names = ("statement_timeout", "lock_timeout", "application_name")
        assert [await shown(store, name) for name in names] == ["30s", "7s", "5% a'b"]
        assert ask(url, "SHOW statement_timeout") == ["0"]
    assert ask(url, "SELECT schemaname FROM pg_tables WHERE tablename = 'shared_values'") == ["nef"]


def test_every_create_works_under_transaction_pooling(tmp_path, postgres_server, postgres):
    with (
        pgbouncer(postgres_server, "transaction", 3) as through,
        Gateway(tmp_path, state={"url": through(postgres), "timeout": 30}) as gateway,
        ThreadPoolExecutor(6) as threads,
    ):

        def create_ten(client):
            path = f"/{TI}/v1/video-co/subscriptions"
            return [client.post(path, json=influence()).status_code for _ in range(10)]

        # A client for each thread: httpx may close a connection that another thread has just begun to use.
        clients = [gateway.client() for _ in range(6)]
        assert list(threads.map(create_ten, clients)) == [[201] * 10] * 6
        assert gateway.metric("nefgate_store_errors_total") == 0


async def test_of_several_hosts_the_one_that_takes_writes_is_used(postgres, postgres_server):
    several = postgres.replace("@", f"@127.0.0.1:{free_port()},")
    async with opened(several) as store:
        await store.put("kept", 1)
    ask(postgres, f"ALTER DATABASE {postgres.rpartition('/')[2]} SET default_transaction_read_only = on")
    with pytest.raises(StartError, match="read-only"):
        async with opened(several):
            pass


async def test_a_schema_that_is_missing_or_hides_an_older_store_is_named(postgres):
    async def refused(words):
        with pytest.raises(StartError, match=words):
            async with opened(postgres + IN_NEF):
                pass

    await refused("no schema in the search_path")
    async with opened(postgres):
        ask(postgres, "CREATE SCHEMA nef; UPDATE alembic_version SET version_num = '0001'")
    await refused("is in the schema `public`")


async def test_new_connections_use_the_login_that_the_file_has_now(postgres, tmp_path):
    ask(postgres, "CREATE ROLE rotated LOGIN SUPERUSER")
    (tmp_path / "url").write_text(postgres)
    settings = StateSettings.model_validate({"url": {"file": str(tmp_path / "url")}, "timeout": 30})
    with closing(Store(settings)) as store:
        settings.url.replace(postgres.replace("//nefgate@", "//rotated@"))
        assert await shown(store, "session_authorization") == "rotated"


def test_an_empty_database_on_a_node_that_has_run_is_announced(tmp_path, postgres):
    (tmp_path / "state/limits").mkdir(parents=True)
    with Gateway(tmp_path, state={"url": postgres}) as gateway:
        eventually(lambda: "was empty, although this node has run before" in gateway.stderr)


@pytest.mark.parametrize(
    ("text", "password", "query"),
    [
        ("postgres://u:p,w%40/x@a,[::1]:6432/db", "p,w@/x", {"host": "a,::1", "port": "5432,6432"}),
        ("postgresql://a:1,b:2/db?target_session_attrs=any", None, {"target_session_attrs": "any"}),
        ("postgresql://a,b/db?user=me@site", None, {"host": "a,b", "user": "me@site"}),
        ("postgresql:///db?host=a:1&host=b:2", None, {"target_session_attrs": "read-write"}),
        ("postgresql://u:a,b/c@host/db?sslmode=require", "a,b/c", {"sslmode": "require"}),
    ],
)
def test_urls_are_read_as_written(text, password, query):
    url, _ = read_url(text)
    assert (url.password, url.database) == (password, "db")
    assert query.items() <= url.query.items()


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("a:1,b:x/db", "host:port,host:port"),
        ("a:port/db", "not a valid URL"),
        ("a/db?options=-B%2016", "should hold only settings"),
        ("a/db?currentSchema=nef", "no connection parameter 'currentSchema'"),
    ],
)
def test_a_url_that_cannot_work_is_refused_without_its_password(rest, words):
    with pytest.raises(SettingError, match=words) as refusal:
        Store(StateSettings.model_validate({"url": f"postgresql://u:hunter2@{rest}"}))
    assert "hunter2" not in str(refusal.value)
