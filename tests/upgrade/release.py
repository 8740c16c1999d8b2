"""The last release, taken from the repository's history."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

from tests.harness import ROOT, need

COMMIT, VERSION = "cd7c5d3", "0.1.0"

_RUN = """
import json, sys
from typer.testing import CliRunner
from nefgate.gateway.cli.main import build_app

for command in json.load(sys.stdin):
    result = CliRunner().invoke(build_app(command[0]), command)
    assert result.exit_code == 0, (command[:2], result.output, result.exception)
    print(json.dumps(result.stdout.strip()))
"""


def git(*arguments):
    return subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, check=True).stdout


def need_history():
    probe = ["git", "-C", ROOT, "cat-file", "-e", f"{COMMIT}^{{commit}}"]
    found = shutil.which("git") and subprocess.run(probe, capture_output=True).returncode == 0
    need(found, f"needs git and commit {COMMIT}: in a shallow clone, run `git fetch --unshallow`")


def released(path):
    """A file's bytes in the release."""
    need_history()
    return git("show", f"{COMMIT}:{path}")


def released_paths(folder):
    need_history()
    return git("ls-tree", "-r", "--name-only", COMMIT, folder).decode().splitlines()


def install(folder):
    """Returns the environment in which `python -m nefgate` runs the release, on today's dependencies."""
    project = tomllib.loads(released("pyproject.toml").decode())["project"]
    subprocess.run(["tar", "-x", "-C", folder], input=git("archive", COMMIT, "nefgate"), check=True)
    _write_metadata(folder, project)
    # Without PYTHONSAFEPATH, `-m` would find today's package in the working folder first.
    env = {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
    env["PYTHONDONTWRITEBYTECODE"] = ""  # several processes import it, and only the first need compile it
    where = (
        "import nefgate, importlib.metadata as m; print(nefgate.__file__); "
        "print(*{each.dist.locate_file('') for each in m.entry_points(group='nefgate.backends')})"
    )
    found = subprocess.run(
        [sys.executable, "-c", where], env=os.environ | env, capture_output=True, text=True
    )
    assert found.stdout.splitlines() == [str(folder / "nefgate/__init__.py"), str(folder)], found
    return env


def run(env, *commands):
    """The output of each of the release's commands. They share a process, since starting one is slow."""
    options = {"input": json.dumps(commands, default=str), "env": os.environ | env, "timeout": 120}
    done = subprocess.run([sys.executable, "-c", _RUN], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def _write_metadata(folder, project):
    """Of two distributions with one name, Python takes the entry points of the first on its path."""
    info = folder / f"nefgate-{project['version']}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: nefgate\nVersion: {project['version']}\n")
    lines = []
    for group, entries in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines) + "\n")
