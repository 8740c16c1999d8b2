"""`nefgate policy`: check, test, explain and compare policies without running a gateway."""

import asyncio
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nefgate.cli.common import DEFAULT_CONFIG, as_data, fail, show_json, with_any_config
from nefgate.cli.table import JsonOption
from nefgate.common.problems import Problem
from nefgate.files.errors import FileError
from nefgate.files.text import printable, read_text

if TYPE_CHECKING:
    from nefgate.policies.model import Policy

app = typer.Typer(help="Check, test, explain and compare policies. No gateway needs to run.")

Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        envvar="NEFGATE_CONFIG",
        help="A gateway's configuration, for its policy, added APIs, subscriber files and audit key. "
        "Default: ./nefgate.yaml, if there is one.",
    ),
]
PolicyFile = Annotated[Path | None, typer.Option("--policy", "-p", help="The policy file.")]
KeyFile = Annotated[Path | None, typer.Option(help="A file that holds `audit.key`.")]
DEFAULT_POLICY = Path("policy.yaml")


def _fact(name: str, what: str) -> Any:
    return typer.Option(name, help=f"{what}. Repeatable.", rich_help_panel="Facts, after an API's name")


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        typer.echo(printable(line))


@contextmanager
def _faults_as_json(wanted: bool) -> Iterator[None]:
    """With --json, a faulty file is an answer in JSON too."""
    try:
        yield
    except FileError as error:
        if not wanted:
            raise
        show_json({"ok": False, "errors": as_data(error.faults)})
        raise typer.Exit(1) from None


def _count(things: Sized, noun: str) -> str:
    return f"{len(things)} {noun}{'' if len(things) == 1 else 's'}"


@app.command()
def check(
    policy: Annotated[Path | None, typer.Argument(help="The policy file. Default: policy.yaml.")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on a warning too.")] = False,
    as_json: JsonOption = False,
    config: Config = None,
) -> None:
    """Load a policy, and warn of rules that can never match and grants that are wide open."""
    from nefgate.gateway.policy_source import policy_warnings
    from nefgate.gateway.policy_tools.workspace import Workspace

    with _faults_as_json(as_json):
        workspace = with_any_config(config, Workspace)
        loaded = workspace.load(policy or workspace.policy_path or DEFAULT_POLICY)
    warnings = policy_warnings(loaded, workspace.catalogue)
    ok = not (strict and warnings)
    if as_json:
        facts = {"file": str(loaded.path), "afs": len(loaded.afs)}
        show_json({"ok": ok, **facts, "errors": [], "warnings": as_data(warnings)})
    else:
        _print(f"warning: {fault}" for fault in warnings)
        _print([f"{loaded.path}: {_count(loaded.afs, 'AF')}, {_count(warnings, 'warning')}"])
    raise typer.Exit(int(not ok))


@app.command()
def test(
    files: Annotated[
        list[Path] | None, typer.Argument(help="Files of cases. Default: policy-tests.yaml.")
    ] = None,
    as_json: JsonOption = False,
    policy: PolicyFile = None,
    config: Config = None,
) -> None:
    """Run policy cases. Exits with 1 if any fails."""
    from nefgate.gateway.policy_tools.cases import run_cases
    from nefgate.gateway.policy_tools.workspace import Workspace

    with _faults_as_json(as_json):
        workspace = with_any_config(config, Workspace)
        chosen = policy or (workspace.policy_path if config else None)
        results = [
            (path, result)
            for path in files or [(config.parent if config else Path()) / "policy-tests.yaml"]
            for result in run_cases(path, workspace, chosen)
        ]
    failed = sum(1 for _, result in results if result.failure)
    passed = len(results) - failed
    if as_json:
        cases = [{"file": str(path), "ok": not result.failure, **asdict(result)} for path, result in results]
        show_json({"ok": not failed, "passed": passed, "failed": failed, "cases": cases})
    else:
        for path, result in results:
            if result.failure:
                _print([f"FAIL  {result.name}", f"      {path}:{result.line}: {result.failure}"])
            else:
                _print([f"ok    {result.name}"])
        _print([f"{passed} passed, {failed} failed"])
    raise typer.Exit(int(failed > 0))


@app.command()
def explain(
    method: Annotated[str, typer.Argument(help="The HTTP method.")],
    target: Annotated[str, typer.Argument(help="A request's path or URL, or just an API's name.")],
    af: Annotated[str | None, typer.Option(help="Who asks, by the AF's name in the policy.")] = None,
    invoker: Annotated[str | None, typer.Option(help="Who asks, by an invoker's id.")] = None,
    body: Annotated[str | None, typer.Option(help="The JSON body: itself, a file, or - for stdin.")] = None,
    source: Annotated[str | None, typer.Option(help="The caller's IP address.")] = None,
    time: Annotated[str | None, typer.Option(help="Such as 2027-03-01T09:00:00Z. Default: now.")] = None,
    security_method: Annotated[str, typer.Option(help="OAUTH, PKI or PSK.")] = "OAUTH",
    certificate_bound: Annotated[
        bool, typer.Option("--certificate-bound", help="The token is bound to a client certificate.")
    ] = False,
    ues: Annotated[list[str] | None, _fact("--ue", "A UE, group or UE address")] = None,
    dnns: Annotated[list[str] | None, _fact("--dnn", "A DNN")] = None,
    slices: Annotated[list[str] | None, _fact("--slice", "A slice, as 1-0a0b0c")] = None,
    qos_references: Annotated[list[str] | None, _fact("--qos-reference", "A QoS reference")] = None,
    monitoring_types: Annotated[list[str] | None, _fact("--monitoring-type", "A monitoring type")] = None,
    af_service_ids: Annotated[list[str] | None, _fact("--af-service-id", "An afServiceId")] = None,
    callbacks: Annotated[list[str] | None, _fact("--callback", "A notification URL")] = None,
    any_ue: Annotated[bool, typer.Option("--any-ue", help="After an API's name: for any UE.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the explanation as JSON.")] = False,
    policy: PolicyFile = None,
    config: Config = None,
) -> None:
    """Show each check made on one request, and the file and line that decided."""
    from nefgate.gateway.policy_tools import explain, report
    from nefgate.gateway.policy_tools.workspace import Workspace

    if af is None and invoker is None:
        fail("say who asks, with --af or --invoker", 2)
    if "://" in target.partition("?")[0]:
        target = re.sub(r"^[^/?#]*//[^/?#]*", "", target)
    question = {
        **({"path": "/" + target.lstrip("/")} if "/" in target else {"api": target}),
        "method": method,
        "af": af,
        "invoker": invoker,
        "body": _read_body(body),
        "source": source,
        "time": time,
        "security_method": security_method,
        "certificate_bound": certificate_bound,
        "any_ue": any_ue,
        "ues": ues,
        "dnns": dnns,
        "slices": slices,
        "qos_references": qos_references,
        "monitoring_types": monitoring_types,
        "af_service_ids": af_service_ids,
        "callbacks": callbacks,
    }
    workspace = with_any_config(config, Workspace)
    loaded = workspace.load(policy or workspace.policy_path or DEFAULT_POLICY)
    given = {key: value for key, value in question.items() if value is not None}
    answer = explain.explain(loaded, workspace.catalogue, given, workspace.aliases)
    if answer["verdict"] == "invalid":
        fail(f"this request would never reach a policy decision: {answer['reason']}")
    _print(json.dumps(answer, indent=2).splitlines() if as_json else report.explanation(answer))


def _read_body(body: str | None) -> str | None:
    if body is None or body.lstrip().startswith(("{", "[")):
        return body
    return sys.stdin.read() if body == "-" else read_text(Path(body.removeprefix("@")))


@app.command()
def diff(
    old: Annotated[Path, typer.Argument(help="The policy in force.")],
    new: Annotated[Path, typer.Argument(help="The proposed one.")],
    audit: Annotated[Path | None, typer.Option(help="An audit log written under OLD, to replay.")] = None,
    subscribers: Annotated[Path | None, typer.Option(help="A subscriber file, to read hashes back.")] = None,
    key_file: KeyFile = None,
    everything: Annotated[bool, typer.Option("--all", help="List every AF and request.")] = False,
    as_json: JsonOption = False,
    config: Config = None,
) -> None:
    """Say who gains or loses what, how many live resources freeze (-c), and which requests would differ."""
    from nefgate.gateway.policy_tools import report
    from nefgate.gateway.policy_tools.replay import replay
    from nefgate.gateway.policy_tools.workspace import Workspace
    from nefgate.policies.diff import diff

    if audit and audit.exists() and not audit.is_file():
        fail("the audit log is read twice, so it must be a file and not a pipe")
    with _faults_as_json(as_json):
        workspace = with_any_config(config, lambda found: Workspace(found, subscribers))
        before, after = workspace.load(old), workspace.load(new)
        apis = [name for name, api in workspace.catalogue.apis.items() if not api.to_af]
        groups = diff(before, after, apis)
        has_resources = workspace.config_path is not None and workspace.has_run()
        effect = _effect_on_resources(config or DEFAULT_CONFIG, before, after) if has_resources else []
        results = replay(audit, before, after, workspace, workspace.audit_key(key_file)) if audit else None
        if as_json:
            show_json(report.diff_as_data(groups, results) | {"resources": effect})
            return
    _print(report.changes(groups, everything=everything))
    if effect:
        _print(["", *effect])
    if results is not None:
        _print(["", *report.replayed(results, everything=everything)])


def _effect_on_resources(config: Path, old: "Policy", new: "Policy") -> list[str]:
    from nefgate.cli.resources import effect_of_change

    try:
        return asyncio.run(effect_of_change(config, old, new))
    except (FileError, Problem) as error:
        # The rest of the answer needs neither the gateway's keys nor its store.
        return [f"Live resources were not counted: {getattr(error, 'reason', '') or error}"]


@app.command("hash")
def hash_(
    ue: Annotated[str, typer.Argument(help="A UE, group or UE address, such as msisdn-491701234567.")],
    key_file: KeyFile = None,
    config: Config = None,
) -> None:
    """Print the hash that stands for a UE in the audit log."""
    from nefgate.gateway.policy_tools.question import one_ue
    from nefgate.gateway.policy_tools.workspace import Workspace
    from nefgate.gateway.records.audit import keyed_hash

    if (key := with_any_config(config, Workspace).audit_key(key_file)) is None:
        fail("no audit key: give --key-file, or -c with a gateway that has `audit.key` or has run here")
    try:
        _print([keyed_hash(key, one_ue(ue))])
    except ValueError as error:
        fail(error)


class FileKind(StrEnum):
    POLICY = "policy"
    TESTS = "tests"
    CONFIG = "config"


@app.command()
def schema(
    kind: Annotated[FileKind, typer.Argument(help="Which file to describe.")] = FileKind.POLICY,
) -> None:
    """Print the JSON Schema of a policy, of policy tests or of nefgate.yaml, for an editor."""
    from nefgate.gateway.policy_tools.cases import CaseFile
    from nefgate.gateway.settings import Settings
    from nefgate.policies import schema

    model = {FileKind.POLICY: schema.PolicyFile, FileKind.TESTS: CaseFile, FileKind.CONFIG: Settings}[kind]
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    typer.echo(json.dumps(dialect | model.model_json_schema(), indent=2))  # type: ignore[attr-defined]
