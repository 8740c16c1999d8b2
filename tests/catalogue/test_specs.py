"""`specs:` and `nefgate specs fetch`. The small OpenAPI files here are made up for these tests."""

import io
import tarfile
import zipfile

import pytest

from nefgate.files.errors import FileError, SettingError
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.validation import fetch
from nefgate.gateway.validation.specs import Specs
from tests.catalogue.openapi_walk import northbound, operations
from tests.harness import Answer, Gateway, Upstream, influence, run_nefgate, shared

CATALOGUE = load_catalogue()
BDT = "/3gpp-bdt/v1/video-co/subscriptions"
FILES = {
    "Api.yaml": """
servers:
  - url: '{apiRoot}/3gpp-bdt/v1'
paths:
  /{id}/subscriptions:
    post:
      requestBody:
        content:
          application/json:
            schema: {$ref: 'Types.yaml#/components/schemas/Tree'}
""",
    "Types.yaml": """
components:
  schemas:
    Tree:
      type: object
      required: [size, id]
      properties:
        id: {type: string, readOnly: true}
        size: {type: integer, minimum: 1}
        ripe: {enum: [YES, NO], nullable: true}
        branches: {type: array, items: {$ref: '#/components/schemas/Tree'}}
    Unused:
      $ref: 'Absent.yaml#/components/schemas/Other'
""",
}


def compiled(folder, files=FILES):
    for name, text in files.items():
        (folder / name).write_text(text)
    return Specs(folder, CATALOGUE.apis.values())


def zipped(files):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, text in files.items():
            writer.writestr(name, text)
    return archive.getvalue()


@pytest.mark.parametrize(
    ("body", "faults"),
    [
        ({"size": 1, "ripe": "NO", "branches": [{"size": 2, "ripe": None}]}, []),
        ({}, [("/size", "is required")]),
        ({"size": 1, "branches": [{"size": "2"}]}, [("/branches/0/size", "must be of type integer")]),
        ({"size": 1, "ripe": False}, [("/ripe", "breaks the schema's rule enum")]),
    ],
)
def test_a_body_is_checked_against_the_operators_files(tmp_path, body, faults):
    assert compiled(tmp_path).faults(CATALOGUE.resolve("POST", BDT)[0], body) == faults


@pytest.mark.parametrize(
    ("types", "words"),
    [
        (None, "Api.yaml: refers to Types.yaml, which is not in the folder"),
        ("components: {}", "Tree, which does not exist"),
        (FILES["Types.yaml"].replace("type: object", "type: a: b"), "Types.yaml:5: is not valid YAML"),
        (FILES["Types.yaml"].replace("minimum: 1", "minimum: one"), "is not usable as OpenAPI 3.0"),
    ],
)
def test_a_broken_folder_is_an_error_that_names_the_file(tmp_path, types, words):
    with pytest.raises(FileError, match=words):
        compiled(tmp_path, {"Api.yaml": FILES["Api.yaml"], **({"Types.yaml": types} if types else {})})


def test_a_folder_without_an_api_is_an_error(tmp_path):
    with pytest.raises(SettingError, match="specs fetch"):
        compiled(tmp_path, {})


def test_release_18_covers_every_body_and_allows_the_targets_that_its_rules_overlook():
    specs = Specs(shared("3gpp/rel-18"), CATALOGUE.apis.values())
    served = [each for api in CATALOGUE.apis.values() for each in api.operations if not api.to_af]
    of_18 = {(name, *each[:2]) for name, _, root in northbound("rel-18") for each in operations(root)}
    served = [each for each in served if (each.api.name, each.method, each.template) in of_18]
    assert len(served) > 270
    assert [each for each in served if each.media_types and each not in specs.validators] == []
    for path, body in {
        "/3gpp-traffic-influence/v1/a/subscriptions": influence(gpsi=None, externalGroupIds=["a@b"]),
        "/3gpp-asti/v1/a/configurations": {"exterGroupId": "a@b", "asTimeDisParam": {}},
        "/3gpp-time-sync/v1/a/subscriptions": {"exterGroupId": "a@b", "subsNotifUri": "", "subsNotifId": ""},
    }.items():
        operation = CATALOGUE.resolve("POST", path)[0]
        assert specs.faults(operation, body) == []
        assert specs.faults(operation, {**body, "suppFeat": "no"})


def test_release_15_covers_the_apis_that_it_has():
    assert len(Specs(shared("3gpp/rel-15"), CATALOGUE.apis.values()).covered) == 14


def test_fetched_files_are_used_by_a_gateway(tmp_path):
    archive = zipped({f"release/{name}": text for name, text in {**FILES, "README.md": ""}.items()})

    def answer(seen):
        return (
            Answer(200, body=archive)
            if seen.path == "/a.zip"
            else Answer(302, headers={"location": "/a.zip"})
        )

    with Upstream(answer) as server:
        result = run_nefgate("specs", "fetch", tmp_path / "specs", "--url", server.url, env={"no_proxy": "*"})
    assert "Wrote 2 files" in result.stdout, result.stderr
    with Gateway(tmp_path, specs="specs") as gateway:
        af = gateway.client()
        assert af.post(BDT, json={"size": 0}).json()["invalidParams"][0]["param"] == "/size"
        assert gateway.upstream.requests == []
        assert af.post(BDT, json={"size": 1}).status_code == 201


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Upstream() as upstream:
        yield upstream


def test_a_tar_archives_paths_and_links_stay_out(tmp_path, server):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as writer:
        member, link = tarfile.TarInfo("../../Api.yaml"), tarfile.TarInfo("Link.yaml")
        member.size, link.type, link.linkname = len(FILES["Api.yaml"]), tarfile.SYMTYPE, "elsewhere"
        writer.addfile(member, io.BytesIO(FILES["Api.yaml"].encode()))
        writer.addfile(link)
    server.answer = Answer(200, body=archive.getvalue())
    fetch.fetch(server.url, tmp_path / "a" / "b")
    assert sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")) == [
        "a",
        "a/b",
        "a/b/Api.yaml",
    ]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (Answer(404), "answered 404"),
        (Answer(200, body=b"<html>Sign in</html>"), "not a whole zip or tar"),
        (Answer(200, body=zipped(FILES)[:-30]), "not a whole zip or tar"),
        (Answer(200, body=zipped({"a.yaml": "a: 1"})), "no OpenAPI file"),
        (Answer(200, body=zipped({"a/x.yaml": "", "b/x.yaml": ""})), "x.yaml twice"),
        (Answer(200, body=zipped({**FILES, "big.yaml": " " * 2**21})), "unpacks to over 1 MiB"),
        (Answer(raw=b"HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\nPK"), "download failed"),
    ],
)
def test_a_failed_fetch_says_why_and_leaves_nothing(tmp_path, server, monkeypatch, answer, words):
    monkeypatch.setattr(fetch, "MAX_BYTES", 2**20)
    server.answer = answer
    with pytest.raises(fetch.FetchError, match=words):
        fetch.fetch(server.url, tmp_path / "specs")
    assert list(tmp_path.iterdir()) == []


def test_a_fetch_never_overwrites(tmp_path, server):
    (tmp_path / "mine.yaml").write_text("a: 1")
    with pytest.raises(fetch.FetchError, match="is not empty"):
        fetch.fetch(server.url, tmp_path)
    assert server.requests == []
