"""The supported Python API: what a backend or resolver plugin imports. Everything else is internal."""

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.files.fields import ExistingPath, LocalPath, Secret, Section
from nefgate.gateway.backends.contract import Backend, BackendContext
from nefgate.gateway.identities.contract import Resolver, ResolverContext

__all__ = [
    "Backend",
    "BackendContext",
    "Call",
    "ExistingPath",
    "Fault",
    "FileError",
    "LocalPath",
    "Problem",
    "Reply",
    "Resolver",
    "ResolverContext",
    "Secret",
    "Section",
    "SettingError",
]
