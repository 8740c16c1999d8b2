"""Run the benchmark and print its figures. All traffic stays on loopback."""

import argparse
import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import astuple
from pathlib import Path
from statistics import median

import pytest

from bench import documents
from bench.cases import NOISY_LIMIT, USUAL, Cases
from bench.chart import draw
from bench.load import Run, Target, run_wrk
from bench.open_loop import offer
from bench.processes import LOAD_CORES, PROXY_CORE, run_alone
from tests.harness.postgres import postgres_tools

FIXED_RATES = (200, 500, 1000)
PARTS = ("latency", "documents", "notifications")


def middle(runs: list[Run]) -> Run:
    """The median of each figure, and the sum of the errors."""
    *figures, errors = zip(*map(astuple, runs), strict=True)
    return Run(*map(median, figures), sum(errors))


def compare(targets: dict[str, Target], seconds: int, rounds: int) -> dict[str, Run]:
    def measure(target: Target, seconds: int) -> Run:
        run_alone(target.pid, (each.pid for each in targets.values()))
        return run_wrk(target, seconds)

    for name, target in targets.items():
        measure(target, 15 if name == "many-afs" else 1)  # warm up; 10,000 tokens take longer
    # Interleaved, so that a slow minute of the machine falls on all of them alike.
    runs = [{name: measure(target, seconds) for name, target in targets.items()} for _ in range(rounds)]
    results = {name: middle([each[name] for each in runs]) for name in targets}
    titles = ["Case", "Requests/s", "Range", "Of haproxy", "Of create", "CPU µs", "MB", "Errors"]
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for name, run in results.items():
        rates = [each[name].rate for each in runs]
        # Round by round, since the machine's speed drifts more between rounds than within one.
        ratios = [
            f"{median(each[name].rate / each[to].rate for each in runs):.2f}" if to in results else ""
            for to in ("haproxy", "create")
        ]
        print(
            f"| {name} | {run.rate:,.0f} | {min(rates):,.0f}-{max(rates):,.0f} | {' | '.join(ratios)} "
            f"| {run.cpu_us:.0f} | {run.megabytes:.0f} | {sum(each[name].errors for each in runs)} |"
        )
    stolen = [run.stolen for each in runs for run in each.values()]
    print(f"\nStolen by the hypervisor: {median(stolen):.0%} of the median run, {max(stolen):.0%} at most")
    return results


def latency(cases: Cases, targets: dict[str, Target], seconds: int) -> None:
    print("\n| Case | Offered a second | p50 ms | p99 ms | Errors |\n|---|--:|--:|--:|--:|")
    for name in ("haproxy", "create"):
        run_alone(targets[name].pid, (each.pid for each in targets.values()))
        tls = cases.small.tls() if name == "create" else cases.keys.tls()
        for rate in FIXED_RATES:
            seen = offer(targets[name], tls, rate, seconds)
            print(f"| {name} | {rate:,} | {seen.p50_ms:.2f} | {seen.p99_ms:.2f} | {seen.errors} |")


def isolation(cases: Cases, gateway: Target, seconds: int) -> None:
    troubles = {
        "sends ten times its limit": (cases.noisy(), 10 * NOISY_LIMIT, 32),
        "waits on a hanging backend": (cases.hanging(), 0, 400),
    }
    for title, (target, rate, connections) in troubles.items():
        with ThreadPoolExecutor() as pool:
            trouble = pool.submit(run_wrk, target, seconds, rate, connections)
            quiet = run_wrk(gateway, seconds, 200, 8)
        print(
            f"While one AF {title} ({trouble.result().rate:,.0f} requests/s), another at {quiet.rate:.0f} "
            f"requests/s has {quiet.errors} errors, a p50 of {quiet.p50_ms:.1f} ms and a p99 of "
            f"{quiet.p99_ms:.1f} ms; the worker has {quiet.megabytes:.0f} MB"
        )


def soak(cases: Cases, gateway: Target, minutes: int) -> None:
    runs = []
    for _ in range(minutes):
        runs.append(run_wrk(gateway, 60))
        for log in ("stdout", "audit.jsonl"):  # as log rotation would, or the disk would fill
            os.truncate(cases.small.directory / log, 0)
    sizes = ", ".join(f"{run.megabytes:.1f}" for run in runs)
    whole = middle(runs)
    print(f"Soak at {whole.rate:,.0f} requests/s, MB after each minute: {sizes}; {whole.errors} errors")


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"cases and parts; default: {' '.join(USUAL + PARTS)}")
    parser.add_argument("--seconds", type=int, default=2, help="length of one run")
    parser.add_argument("--rounds", type=int, default=9, help="runs of each case")
    parser.add_argument("--soak", type=int, default=0, help="minutes of creates, to watch the memory")
    parser.add_argument("--specs", type=Path, help="the folder of 3GPP's files, for the case `specs`")
    parser.add_argument("--chart", type=Path, help="write the chart to this SVG file")
    options = parser.parse_args()
    if "specs" in options.only and not options.specs:
        parser.error("the case `specs` needs --specs; `nefgate specs fetch` gets the files")
    if options.chart and options.only:
        parser.error("--chart needs the default cases")
    return options


def requests(cases: Cases, wanted: list[str], options: argparse.Namespace) -> None:
    """The parts that send many small requests."""
    needed = ["haproxy", "create"] if {"latency", "isolation"} & {*wanted} or options.soak else []
    names = [name for name in dict.fromkeys([*wanted, *needed]) if name in cases.makers]
    if not names:
        return
    targets = {name: cases.makers[name]() for name in names}
    results = compare(targets, options.seconds, options.rounds)
    print("Seconds until ready: " + ", ".join(f"{name} {s:.1f}" for name, s in cases.ready_seconds.items()))
    if options.chart:
        options.chart.write_text(draw({name: run.rate for name, run in results.items()}))
    if "latency" in wanted:
        latency(cases, targets, 2 * options.seconds)
    if needed:
        run_alone(targets["create"].pid, (each.pid for each in targets.values()))
    if options.soak:
        soak(cases, targets["create"], options.soak)
    if "isolation" in wanted:
        isolation(cases, targets["create"], 5 * options.seconds)


def notifications(options: argparse.Namespace) -> None:
    """A part of `bench.delivery`, which has more cases."""
    names = ["notification-sqlite"]
    try:
        postgres_tools()
        names += ["notification-postgresql", "create-postgresql"]
    except pytest.skip.Exception:
        print("Left out: the cases on PostgreSQL, whose server programs are not installed.")
    print()
    os.sched_setaffinity(0, {PROXY_CORE, *LOAD_CORES})  # it divides the cores for itself
    lengths = [f"--seconds={options.seconds}", f"--rounds={options.rounds}"]
    subprocess.run([sys.executable, "-m", "bench.delivery", *names, *lengths], check=True)


def main() -> None:
    options = read_options()
    if missing := [tool for tool in ("wrk", "nginx", "haproxy", "redis-server") if not shutil.which(tool)]:
        sys.exit(f"Install these first (Debian has them): {' '.join(missing)}")
    if not LOAD_CORES:
        sys.exit("The benchmark needs two cores: one for the proxy, one for the load and the upstream.")
    os.sched_setaffinity(0, LOAD_CORES)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding stops the servers
    sys.stdout.reconfigure(line_buffering=True)
    print(f"CPython {platform.python_version()} of {sys.base_prefix}")

    wanted = options.only or [*USUAL, *PARTS]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ExitStack() as stack:
            cases = Cases(stack, folder, options.specs and options.specs.absolute())
            known = [*cases.makers, *PARTS, "isolation"]
            if unknown := set(wanted).difference(known):
                sys.exit(f"Nothing is named {', '.join(unknown)}. There are: {', '.join(known)}")
            requests(cases, wanted, options)
        if "documents" in wanted:
            documents.report(folder)
    if "notifications" in wanted:
        notifications(options)


if __name__ == "__main__":
    main()
