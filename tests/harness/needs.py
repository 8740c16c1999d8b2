"""Skipping what this machine cannot run. In CI nothing may be missing unannounced."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def need(thing, reason):
    """Return `thing` if it is truthy; otherwise skip, or fail in CI."""
    if thing:
        return thing
    if os.environ.get("CI"):
        pytest.fail(f"CI must not skip: {reason}")
    pytest.skip(reason)


def shared(relative=""):
    """A path in the reference material beside the project. Call it inside a test or fixture."""
    path = ROOT.parent / "shared" / relative
    if os.environ.get("NEFGATE_NO_SHARED") and not path.exists():  # a CI that cannot have it says so
        pytest.skip(f"needs ../shared/{relative}")
    return need(path.exists() and path, f"needs ../shared/{relative}")
