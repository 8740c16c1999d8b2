"""The supported Python API: what a backend or resolver plugin imports. Everything else is internal."""

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.files.errors import SettingError
from nefgate.files.fields import ExistingPath, LocalPath, Secret, Section
from nefgate.gateway.backends.contract import Backend, BackendContext
from nefgate.gateway.identities.contract import Resolver

__all__ = [
    "Backend",
    "BackendContext",
    "Call",
    "ExistingPath",
    "LocalPath",
    "Problem",
    "Reply",
    "Resolver",
    "Secret",
    "Section",
    "SettingError",
]
