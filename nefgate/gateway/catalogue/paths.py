"""Paths are split first and decoded once, so an escaped slash never becomes a separator."""

import re
from urllib.parse import quote, unquote

from nefgate.common.problems import Problem

PLAIN_SEGMENT = re.compile(r"[\w~-][\w.~-]*", re.ASCII)
_PLAIN_PATH = re.compile(rf"(?:/{PLAIN_SEGMENT.pattern})+", re.ASCII)
_MALFORMED = re.compile(r"[^!-~]|#|%(?![0-9A-Fa-f]{2})")
# Some backends decode before they route, take a backslash for a slash, or cut at a semicolon.
_DOTS = re.compile(r"(?:^|[/\\])\.\.? *(?:$|[/\\;])")


def decode(text: str) -> str:
    """Undo percent-encoding. Raises `ValueError` on anything that two decoders could read differently."""
    if _MALFORMED.search(text):
        raise ValueError("is not correctly percent-encoded")
    try:
        return unquote(text, errors="strict")
    except UnicodeError:
        raise ValueError("is not UTF-8") from None


def split_path(raw_path: str) -> list[str]:
    if _PLAIN_PATH.fullmatch(raw_path):
        return raw_path[1:].split("/")
    try:
        first, *segments = map(decode, raw_path.split("/"))
    except ValueError as error:
        raise Problem(400, "INVALID_PATH", f"The path {error}.") from None
    if not all(segment.isprintable() for segment in segments):
        raise Problem(400, "INVALID_PATH", "Remove the control characters from the path.")
    if first or any(not segment.strip() or _DOTS.search(segment) for segment in segments):
        raise Problem(404, "PATH_NOT_FOUND", "Remove the empty and dot segments from the path.")
    return segments


def encode_segment(segment: str) -> str:
    return segment if PLAIN_SEGMENT.fullmatch(segment) else quote(segment, safe="@:,=")
