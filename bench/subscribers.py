"""Load a large subscriber file as a worker does, then reload it while watching the event loop.

Usage: python bench/subscribers.py [ROWS]
"""

import asyncio
import resource
import sys
import tempfile
import time
from pathlib import Path

from nefgate.files.sheets.loading import SheetFile

STYLES = {
    "clean": ("supi,msisdn,external_id\n", "imsi-00101{0:010},4917{0:08},device-{0}@iot.example\n", "utf-8"),
    "spreadsheet": (
        "Subscribers\r\nIMSI;MSISDN;External ID;Note\r\n",
        "00101{0:010};+49 17 {0:08};device-{0}@iot.example;Köln\r\n",
        "utf-16",
    ),
}


def write(path: Path, style: str, rows: int) -> None:
    header, row, encoding = STYLES[style]
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(header)
        file.writelines(row.format(number) for number in range(rows))


def cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def peak_mb(who: int) -> float:
    return resource.getrusage(who).ru_maxrss / 1024


async def measure(file: SheetFile, style: str) -> None:
    cpu, started = cpu_seconds(), time.perf_counter()
    loading = asyncio.create_task(file.refresh())
    pause = 0.0
    while not loading.done():
        before = time.perf_counter()
        await asyncio.sleep(0.01)
        pause = max(pause, time.perf_counter() - before - 0.01)
    await loading
    print(
        f"{style}: {file.rows} rows in {cpu_seconds() - cpu:.1f} s of CPU"
        f" ({time.perf_counter() - started:.1f} s);"
        f" peak {peak_mb(resource.RUSAGE_SELF):.0f} MB here and {peak_mb(resource.RUSAGE_CHILDREN):.0f} MB"
        f" in the indexing process; longest pause of the event loop {pause * 1000:.0f} ms"
    )


async def main(rows: int) -> None:
    with tempfile.TemporaryDirectory() as directory:
        file = SheetFile(Path(directory, "subscribers.csv"), "subscribers")
        for style in STYLES:  # the second is a reload, with the first still serving
            write(file.path, style, rows)
            await measure(file, style)
    assert file.index is not None
    numbers = [f"msisdn-4917{number * 7919 % rows:08}" for number in range(100_000)]
    started = time.process_time()
    assert all(map(file.index.internal_id, numbers))
    print(f"look-up: {(time.process_time() - started) * 10:.1f} microseconds")
    print(f"index: {(len(file.index.records) + file.index.slots.nbytes) / 2**20:.0f} MB")


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
