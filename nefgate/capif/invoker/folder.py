"""What an invoker keeps on disk. Every file is for its owner alone."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from nefgate.capif.certificates import write_private
from nefgate.capif.invoker.errors import InvokerError
from nefgate.capif.invoker.services import DiscoveredApi


class Token(BaseModel):
    value: str
    expires: float


class Record(BaseModel):
    invoker_id: str
    core_url: str
    notification_url: str
    private_ca: bool = True
    """Whether the CAPIF core is checked against `ca.crt` alone, without the system's roots."""
    secret: str | None = None
    """O-RAN's core authenticates by this instead of a certificate."""
    services: list[DiscoveredApi] = []
    """As last discovered."""
    context: dict[str, dict[str, str]] = {}
    """The security method in force, by AEF id and API id."""
    tokens: dict[str, Token] = {}
    """By scope."""
    af_ids: dict[str, str] = {}
    """The `afId` that each gateway has told, by its root URL."""


class Renewal(BaseModel):
    """A new key on its way into use."""

    key: str = Field(repr=False)
    request: str
    certificate: str | None = None
    """None until the CAPIF core's answer has come."""


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.record = path / "invoker.json"
        self.key = path / "invoker.key"
        self.certificate = path / "invoker.crt"
        self.ca = path / "ca.crt"
        self.renewal = path / "renewal.json"

    def read(self) -> Record:
        try:
            return Record.model_validate_json(self.record.read_bytes())
        except FileNotFoundError:
            raise InvokerError(
                f"{self.path} holds no invoker: run `nefgate af onboard`, or give --dir"
            ) from None
        except OSError as error:
            raise InvokerError(f"cannot read {self.record}: {error.strerror}") from None
        except ValidationError:
            raise InvokerError(f"{self.record} is damaged, or is not nefgate's") from None

    def write(self, path: Path, text: str) -> None:
        try:
            write_private(path, text)
        except OSError as error:
            raise InvokerError(f"cannot write {path}: {error.strerror}") from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One process at a time. It first finishes a renewal that a crash cut short."""
        self.read()
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            self.finish_renewal()
            yield
        finally:
            os.close(descriptor)

    @contextmanager
    def changing(self) -> Iterator[Record]:
        """Locked, or each process would replace the security context without the other's APIs."""
        with self.locked():
            record = self.read()
            try:
                yield record
            finally:
                self.write(self.record, record.model_dump_json(indent=2))

    def read_renewal(self) -> Renewal | None:
        try:
            return Renewal.model_validate_json(self.renewal.read_bytes())
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InvokerError(f"cannot read {self.renewal}: {error.strerror}") from None
        except ValidationError:
            raise InvokerError(f"{self.renewal} is damaged; delete it, and renew again") from None

    def save_renewal(self, renewal: Renewal) -> None:
        self.write(self.renewal, renewal.model_dump_json(indent=2))

    def finish_renewal(self) -> None:
        """Put a certified key into use. Repeating any part of this does no harm."""
        if (renewal := self.read_renewal()) is None or renewal.certificate is None:
            return
        self.write(self.key, renewal.key)
        self.write(self.certificate, renewal.certificate)
        self.write(self.record, self.read().model_copy(update={"tokens": {}}).model_dump_json(indent=2))
        self.renewal.unlink()

    def clear(self) -> None:
        for path in (self.record, self.key, self.certificate, self.ca, self.renewal):
            path.unlink(missing_ok=True)
