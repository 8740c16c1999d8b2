"""Every name that the last release documented still exists, and its migrations are untouched."""

import ast
import re

import pytest
import typer

from nefgate import plugins
from nefgate.cli.main import build_app
from tests.docs import commands, metrics, reference
from tests.docs.markdown import code, rows
from tests.harness import ROOT
from tests.upgrade.release import released, released_paths

MOVED = {"nefgate/capif/core/": "nefgate/capif/ccf/"}


def sections(text):
    """The text under each heading of a reference page."""
    _, *parts = re.split(r"^#{2,} (.*)\n", text, flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def released_page(name):
    """Its generated part."""
    text = released(f"docs/reference/{name}").decode()
    return text.partition("<!-- Written by")[2].partition("<!-- End")[0]


def released_commands():
    """Each command's full name, with its flags."""
    found = {}
    for heading, text in sections(released_page("commands.md")).items():
        group = heading.split()[1:]
        for usage, _ in rows(text):
            name = re.match(r"`([a-z]+(?: [a-z]+)*)", usage)[1]
            found[" ".join([*group, name])] = {"-c", "--config"} if "[-c X]" in usage else set()
        in_group = [name for name in found if name.split()[: len(group)] == group]
        for takers, spelling in re.findall(r"^\| ([a-z, ]+) \| `(-[^`]*)`", text, re.M):
            names = in_group if takers == "all" else [" ".join([*group, x]) for x in takers.split(", ")]
            for name in names:
                found[name].update(re.findall(r"--?[a-z][\w-]*", spelling))
    return found


def test_commands_and_flags():
    today = {
        name: {flag for parameter in command.params for flag in parameter.opts}
        for name, command in commands.leaves(typer.main.get_command(build_app()))
    }
    old = released_commands()
    assert {"--dir", "--port"} <= old["demo"] and "--dir" in old["af offboard"]
    assert old.keys() - today.keys() == set()
    assert {name: flags - today[name] for name, flags in old.items() if flags - today[name]} == {}


def keys(page):
    """(section, key) for each key, also for those that a section takes from another."""
    texts = sections(page)

    def of(heading):
        base = re.search(r"takes the keys under \[(.*?)\]", texts[heading])
        return [code(row[0])[0] for row in rows(texts[heading])] + (of(base[1]) if base else [])

    return {(name, key) for heading in texts for name in heading.split(", ") for key in of(heading)}


@pytest.mark.parametrize(
    ("page", "example"), [("config.md", ("`listen`", "port")), ("policy.md", ("AF", "ues"))]
)
def test_keys(page, example):
    old = keys(released_page(page))
    assert example in old
    assert old - keys(reference.PAGES[page]()) == set()


def metric_facts(page):
    """Each metric with its type, and with each of its labels."""
    return {(name, fact) for name, kind, labels, _ in rows(page) for fact in [kind, *code(labels)]}


def test_metrics_with_their_types_and_labels():
    old = metric_facts(released_page("metrics.md"))
    assert ("`nefgate_requests_total`", "cause") in old
    assert old - metric_facts(metrics.describe()) == set()


def test_the_names_of_the_plugin_api():
    names = ast.literal_eval(released("nefgate/plugins.py").decode().partition("__all__ = ")[2])
    assert "Backend" in names
    assert set(names) - set(plugins.__all__) == set()


def test_released_migrations_are_byte_identical():
    paths = [path for path in released_paths("nefgate") if "/migrations/versions/" in path]
    assert len(paths) == 2
    for path in paths:
        today = path
        for old, new in MOVED.items():
            today = today.replace(old, new)
        assert (ROOT / today).read_bytes() == released(path), f"{today} was edited: add a migration instead"
