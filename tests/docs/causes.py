"""Every `cause` that the source can answer with."""

import ast
import re
from collections import defaultdict
from itertools import pairwise

from tests.harness.needs import ROOT

CAUSE = re.compile(r"[A-Z]+(_[A-Z0-9]+)*")


def nodes(*places):
    """Of these folders or files, without the sandbox, which answers in the words of other systems."""
    for place in (ROOT / "nefgate" / place for place in places):
        for path in [place] if place.is_file() else sorted(place.rglob("*.py")):
            if "sandbox" not in path.relative_to(ROOT).parts:
                for node in ast.walk(ast.parse(path.read_bytes())):
                    yield path, node


def fixed_statuses(*places):
    """The subclasses of `Problem` that take a cause first and add the status themselves."""
    return {
        node.name: call.args[0].value
        for _, node in nodes(*places)
        if isinstance(node, ast.ClassDef) and "Problem" in map(ast.unparse, node.bases)
        for call in ast.walk(node)
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "super().__init__"
        if isinstance(call.args[0], ast.Constant) and ast.unparse(call.args[1]) == "cause"
    }


def raised(*places):
    """The statuses of each cause, from every call that has a status and then a cause, both as literals."""
    found, fixed = defaultdict(set), fixed_statuses(*places)
    for _, node in nodes(*places):
        if isinstance(node, ast.Call):
            values = [getattr(argument, "value", None) for argument in node.args]
            for status, cause in pairwise([fixed.get(ast.unparse(node.func)), *values]):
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
