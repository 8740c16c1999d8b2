"""Reloading every `{file: ...}` secret of the configuration, those of plugins too."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from nefgate.files.yaml import Document
from nefgate.gateway.service import Service


class SecretFiles(Service):
    def __init__(self, source: Document) -> None:
        self._groups = source.secret_groups

    def watched(self) -> Sequence[Path]:
        return [secret.path for group in self._groups for secret in group.secrets]

    async def reload(self) -> None:
        """All change together, or none does."""
        fresh = await asyncio.to_thread(lambda: [group.read_again() for group in self._groups])
        for group, secrets in zip(self._groups, fresh, strict=True):
            texts = {secret.path: secret.get_secret_value() for secret in secrets}
            for secret in group.secrets:
                secret.replace(texts[secret.path])
