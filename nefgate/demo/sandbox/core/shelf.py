"""The simulator's memory: JSON documents by key, each also kept in a file so that a restart finds it."""

import asyncio
import hashlib
from pathlib import Path
from typing import Any

import orjson
from starlette.exceptions import HTTPException

Json = dict[str, Any]
MAX_DOCUMENTS = 200_000


class Shelf:
    def __init__(self, folder: Path | None) -> None:
        self.items: dict[str, Json] = {}
        self._folder = folder
        self._writing = asyncio.Lock()

    def load(self) -> None:
        if self._folder:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.items.update(orjson.loads(path.read_bytes()) for path in self._folder.glob("*.json"))

    async def put(self, key: str, document: Json) -> None:
        if key not in self.items and len(self.items) >= MAX_DOCUMENTS:
            raise HTTPException(503, "The simulator is full.")
        self.items[key] = document
        await self._save(key)

    async def pop(self, key: str) -> Json | None:
        document = self.items.pop(key, None)
        await self._save(key)
        return document

    async def _save(self, key: str) -> None:
        if self._folder:
            path = self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
            async with self._writing:
                content = orjson.dumps([key, self.items[key]]) if key in self.items else None
                await asyncio.to_thread(_write, path, content)


def _write(path: Path, content: bytes | None) -> None:
    if content is None:
        path.unlink(missing_ok=True)
    else:
        partial = path.with_suffix(".partial")
        partial.write_bytes(content)
        partial.replace(path)
