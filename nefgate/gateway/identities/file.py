"""The `file` resolver: the operator's tables of subscribers and groups."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from prometheus_client import Gauge
from pydantic import StrictBool

from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.files.fields import ExistingPath, Section
from nefgate.files.sheets.index import Index
from nefgate.files.sheets.loading import SheetFile
from nefgate.gateway.identities.contract import Resolver, ResolverContext

log = logging.getLogger(__name__)

ROWS = Gauge(
    "nefgate_identity_file_rows",
    "Rows in use from the subscriber and group files.",
    ["file"],
    multiprocess_mode="livemax",
)


class FileOptions(Section):
    subscribers: ExistingPath | None = None
    """A CSV file or a workbook with the columns `supi`, and `msisdn`, `external_id` or `gpsi`."""
    groups: ExistingPath | None = None
    """A CSV file or a workbook with the columns `external_group_id` and `internal_group_id`."""
    partial: StrictBool = False
    """The files list only some subscribers and groups, so a conforming NEF is asked about the others."""


class FileResolver(Resolver):
    Options = FileOptions
    is_copy = True

    def __init__(self, options: FileOptions, context: ResolverContext) -> None:
        super().__init__(options, context)
        paths = {"subscribers": options.subscribers, "groups": options.groups}
        self._files = [SheetFile(path, layout) for layout, path in paths.items() if path]
        if not self._files:
            raise SettingError("give `subscribers`, `groups` or both")

    async def internal_id(self, external: str) -> str | None:
        for file in self._files:
            if file.index and (internal := file.index.internal_id(external)):
                return internal
        return None

    async def external_ids(self, internal: str) -> Sequence[str]:
        names: list[str] = []
        for file in self._files:
            if file.index:
                names += file.index.external_ids(internal)
        return names

    def is_complete(self, external: str) -> bool:
        file = self.options.groups if external.startswith("extgroupid-") else self.options.subscribers
        return file is not None and not self.options.partial

    def networks(self) -> Collection[str]:
        index = self._files[0].index
        return index.networks if index else ()

    def watched(self) -> Sequence[Path]:
        return [file.path for file in self._files]

    async def load(self) -> None:
        """A fault in one file does not hold back the other."""
        faults: list[Fault] = []
        for file in self._files:
            before, earlier = file.rows, file.index
            try:
                await file.refresh()
            except FileError as error:
                faults += error.faults
            if file.index and file.index is not earlier:
                log.info("%s: %d rows; %s", file.path, file.rows, file.index.summary)
                for doubt in file.index.doubts:
                    log.warning("%s: %s", file.path, doubt)
            ROWS.labels(file.layout).inc(file.rows - before)
        if faults:
            raise FileError(*faults)

    def indexes(self) -> list[tuple[Path, Index]]:
        return [(file.path, file.index) for file in self._files if file.index]

    def status(self) -> dict[str, Any]:
        return {file.layout: file.rows for file in self._files}
