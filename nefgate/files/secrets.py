"""Secrets that follow their files while the gateway runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import SecretStr

Value = TypeVar("Value")


class FileSecret(SecretStr):
    """A secret given as `{file: PATH}`. A reload changes it, so call `get_secret_value` at each use."""

    def __init__(self, text: str, path: Path) -> None:
        super().__init__(text)
        self.path = path

    def replace(self, text: str) -> None:
        self._secret_value = text


@dataclass(frozen=True, slots=True)
class SecretGroup:
    """The file secrets of one validated part of a configuration."""

    secrets: list[FileSecret]
    read_again: Callable[[], list[FileSecret]]
    """Validates that part anew, so that a new secret meets the same rules. Raises `FileError`."""


class Derived(Generic[Value]):
    """What is too costly to build from secrets at each use. It is built again when one has changed."""

    def __init__(self, secrets: Iterable[SecretStr], build: Callable[[list[str]], Value]) -> None:
        self._secrets = list(secrets)
        self._build = build
        self._texts = self._read()
        self._value = build(self._texts)

    def get(self) -> Value:
        if (texts := self._read()) != self._texts:
            self._value, self._texts = self._build(texts), texts
        return self._value

    def _read(self) -> list[str]:
        return [secret.get_secret_value() for secret in self._secrets]
