"""Every `cause` that the source can answer with."""

import ast
import re
from collections import defaultdict
from itertools import pairwise

from tests.harness.needs import ROOT

CAUSE = re.compile(r"[A-Z]+(_[A-Z0-9]+)*")


def nodes(*folders):
    """The sandbox is left out: it simulates other systems, and answers in their words."""
    for folder in folders:
        for path in sorted((ROOT / "nefgate" / folder).rglob("*.py")):
            if "sandbox" not in path.relative_to(ROOT).parts:
                for node in ast.walk(ast.parse(path.read_bytes())):
                    yield path, node


def raised(*folders):
    """The statuses of each cause, from every call that has a status and then a cause, both as literals."""
    found = defaultdict(set)
    for _, node in nodes(*folders):
        if isinstance(node, ast.Call):
            values = [getattr(argument, "value", None) for argument in node.args]
            for status, cause in pairwise(values):
                if status in range(400, 600) and isinstance(cause, str) and CAUSE.fullmatch(cause):
                    found[cause].add(status)
    return dict(found)


def computed():
    """The places where a cause is neither a literal nor that of an earlier problem or decision."""
    for path, node in nodes(""):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Problem":
            cause = node.args[1]
            if not isinstance(cause, ast.Constant) and ".cause" not in ast.unparse(cause):
                yield f"{path.relative_to(ROOT)}:{node.lineno}"
