"""What is wrong with the files that earlier runs left. None of them is changed."""

import os
from collections.abc import Iterator

from nefgate.capif.ccf import database
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.files.errors import Fault
from nefgate.gateway.limits import counter_file
from nefgate.gateway.settings import Settings
from nefgate.gateway.state import schema
from nefgate.gateway.state.engines import SQLITE_FILE
from nefgate.gateway.state.settings import StateSettings


def state_errors(settings: StateSettings) -> Iterator[Fault]:
    store = settings.directory / SQLITE_FILE
    if settings.url is None and (problem := schema.find_problem(store)):
        yield Fault(store, None, problem)
    counters = settings.limits_directory / counter_file.FILE_NAME
    try:
        counter_file.verify(counters)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        yield Fault(counters, None, f"cannot be read: {error.strerror}")
    except counter_file.DamagedCountersError as error:
        yield Fault(counters, None, error.message)


def state_warnings(settings: StateSettings) -> Iterator[Fault]:
    counters = settings.limits_directory / counter_file.FILE_NAME
    if counter_file.was_in_use(counters.parent) and not counters.exists():
        yield Fault(counters, None, "is missing, so every quota of this node starts again from zero")


def lost_state(settings: Settings) -> Iterator[Fault]:
    """Only a warning: moving the folder aside is how an operator starts again."""
    if settings.state.url or not (settings.capif and settings.capif.embedded):
        return
    folder, sign = settings.state.directory, settings.capif.embedded.directory / database.SIGN_OF_USE
    if os.path.exists(sign) and not os.path.exists(folder / SQLITE_FILE):
        message = f"holds no store, although {sign} is of an earlier run: keys and resources start anew"
        yield Fault(folder, None, message)


def ccf_errors(settings: CcfSettings) -> Iterator[Fault]:
    path = settings.directory / database.FILE_NAME
    if problem := database.find_problem(path):
        yield Fault(path, None, problem)
