"""Reading and writing the manual's Markdown."""

import re
from collections import Counter
from functools import cache
from itertools import pairwise

from markdown_it import MarkdownIt

from tests.harness.needs import ROOT

REFERENCE = ROOT / "docs/reference"
PARSER = MarkdownIt("commonmark").enable("table")


def pages():
    folders = ("docs", "deploy", "bench", "config")
    return sorted([*ROOT.glob("*.md"), *(page for name in folders for page in (ROOT / name).rglob("*.md"))])


def slug(heading):
    """A heading's anchor, as GitHub makes it."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


@cache  # many links lead to one page
def anchors(text):
    tokens, seen = PARSER.parse(text), Counter()
    found = set(re.findall(r'<a (?:id|name)="([^"]+)"', text))
    for opening, inline in pairwise(tokens):
        if opening.type == "heading_open":
            name = slug("".join(child.content for child in inline.children))
            found.add(f"{name}-{seen[name]}" if seen[name] else name)
            seen[name] += 1
    return frozenset(found)


def links(text):
    """The targets of links and images, in Markdown or in HTML."""
    for block in PARSER.parse(text):
        for token in [block, *(block.children or ())]:
            if token.type in ("link_open", "image"):
                yield token.attrs.get("href") or token.attrs["src"]
            elif token.type in ("html_block", "html_inline"):
                yield from re.findall(r'\b(?:href|src|srcset)="([^"]+)"', token.content)


def rows(text):
    """The cells of every table row that starts with code."""
    return [re.split(r"(?<!\\) ?\| ?", line)[1:-1] for line in text.splitlines() if line.startswith("| `")]


def code(text):
    return re.findall(r"`([^`]+)`", text)


def prose(text):
    """A docstring on one line, with what Markdown would take for markup escaped outside its code spans."""
    parts = " ".join((text or "").split()).split("`")
    parts[::2] = [re.sub(r"[*<]", r"\\\g<0>", part) for part in parts[::2]]
    return "`".join(parts)


def table(header, body):
    """A column that is empty throughout is left out."""
    kept = [index for index in range(len(header)) if any(row[index] for row in body)]
    head, *lines = (
        "| " + " | ".join(row[index].replace("|", r"\|") for index in kept) + " |" for row in [header, *body]
    )
    return "\n".join([head, "|" + "---|" * len(kept), *lines])
