"""Field types for settings. Validate with `context={"base": <folder of the file>}`."""

import os
import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from nefgate.files.errors import FileError
from nefgate.files.secrets import FileSecret
from nefgate.files.text import read_guessing

# A last label of digits alone is a mistyped address.
_HOST_NAME = re.compile(r"([\w-]{1,63}\.)*(?!\d+\.?$)[\w-]{1,63}\.?", re.ASCII)


class Section(BaseModel):
    """A part of a file. A field's docstring is its entry in the reference and in the JSON Schema."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    base: Path = (info.context or {}).get("base") or Path.cwd()
    if "\0" in str(path):
        raise ValueError("a path cannot hold a zero byte")
    try:
        # Links stay unresolved: Kubernetes updates a mounted file by swapping one.
        return base / path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]} is no home folder that this machine knows") from None


def _not_blank(value: Any) -> Any:
    if isinstance(value, str) and not value.strip():
        raise ValueError("is empty: give a path, or remove the key")
    return value


def _existing(path: Path) -> Path:
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise ValueError(f"{path} does not exist") from None
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    return path


def _plain_pem(path: Path) -> Path:
    """TLS libraries read the file themselves, and would only say that it holds no certificate."""
    if not path.is_file():
        raise ValueError(f"{path} is not a file")
    try:
        data = path.read_bytes()
    except OSError:
        return path  # a command that has no use for a private key need not be able to read it
    if b"-----BEGIN" not in data and b"-----BEGIN" in data.replace(b"\0", b""):
        raise ValueError(f"{path} is saved as UTF-16, as PowerShell's > does; save it as ASCII")
    if b"-----\r" in data and b"\n" not in data:
        raise ValueError(f"the lines of {path} end in CR alone; save it with LF or CRLF")
    if data.startswith(b"0\x82"):
        raise ValueError(f"{path} is binary (DER or PKCS #12); convert it to PEM with openssl")
    return path


def _secret_file(path: Path) -> str:
    try:
        text, guessed = read_guessing(path)
    except FileError as error:
        raise ValueError(f"{path} {error.faults[0].message}") from None
    if guessed:  # a wrong guess would be another secret
        raise ValueError(f"{path} is not UTF-8 text; save it as UTF-8")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    return text.strip()


def _fetch_secret(value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if not isinstance(value, dict):
        return validate(value)
    if value.keys() == {"env"}:
        if not (text := os.environ.get(str(value["env"]))):
            raise ValueError(f"the environment variable {value['env']} is not set")
        return validate(text)
    if value.keys() == {"file"}:
        path = _beside_the_file(Path(str(value["file"])), info)
        secret = FileSecret(_secret_file(path), path)
        (info.context or {}).get("secrets", []).append(secret)
        return secret
    raise ValueError("write a secret as text, as {env: NAME} or as {file: PATH}")


def _endpoint(url: str) -> str:
    _base_url(url.partition("?")[0])
    if not re.fullmatch(r'[!"$-~]+', url):
        raise ValueError("should be a plain ASCII URL without spaces or fragment")
    return url


def _base_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("should be a URL such as https://host:8443")
    if parts.username is not None or any(not "!" <= mark <= "~" or mark in "?#" for mark in url):
        raise ValueError("should be a plain ASCII URL without credentials, spaces, query or fragment")
    return url.rstrip("/")


def _host(host: str) -> str:
    try:
        ip_address(host)
    except ValueError:
        if len(host) > 253 or not _HOST_NAME.fullmatch(host):
            raise ValueError("should be a host name or an IP address, without scheme, port or []") from None
    return host


def _only(key: str) -> dict[str, Any]:
    properties = {key: {"type": "string"}}
    return {"type": "object", "properties": properties, "required": [key], "additionalProperties": False}


LocalPath = Annotated[Path, BeforeValidator(_not_blank), AfterValidator(_beside_the_file)]
ExistingPath = Annotated[LocalPath, AfterValidator(_existing)]
PemPath = Annotated[ExistingPath, AfterValidator(_plain_pem)]
Secret = Annotated[
    SecretStr,
    WrapValidator(_fetch_secret),
    WithJsonSchema({"title": "Secret", "anyOf": [{"type": "string"}, _only("env"), _only("file")]}),
]
Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(ge=1, le=65535, strict=True)]
Seconds = Annotated[float, Field(gt=0, strict=True, allow_inf_nan=False)]
BaseUrl = Annotated[str, AfterValidator(_base_url)]
EndpointUrl = Annotated[str, AfterValidator(_endpoint)]
"""A whole URL, which keeps its last slash and its query."""
