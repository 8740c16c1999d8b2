"""The `log` section."""

from typing import Literal

from nefgate.files.fields import LocalPath, Section


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe event that is written to standard error."""
    requests: LocalPath | None = None
    """The file for one JSON line a request, in place of standard output."""
