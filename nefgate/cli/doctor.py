"""`nefgate doctor`."""

import asyncio
import json
import logging
from typing import Annotated

import typer

from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption


def doctor(
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Try each configured peer without changing anything, and say what to mend. Exits with 1 on a failure."""
    from nefgate.gateway.doctor.examination import examine

    logging.getLogger("nefgate").addHandler(logging.NullHandler())  # the findings say what the log would
    findings = asyncio.run(examine(config))
    failures = sum(not finding.ok for finding in findings)
    if as_json:
        typer.echo(json.dumps({"ok": not failures, "findings": [finding._asdict() for finding in findings]}))
    else:
        for finding in findings:
            typer.echo(f"{'ok' if finding.ok else 'FAILED':<7} {finding.subject}: {finding.text}")
            if finding.remedy:
                typer.echo(f"{'':<7} Remedy: {finding.remedy}")
        typer.echo(f"{failures} of {len(findings)} checks failed." if failures else "Nothing failed.")
    raise typer.Exit(1 if failures else 0)
