"""Everything that can be known about a configuration without starting it."""

import os
from collections.abc import Callable, Iterator
from itertools import combinations
from pathlib import Path

from nefgate.capif.ccf.settings import CcfSettings
from nefgate.files.errors import Fault, FileError
from nefgate.files.fields import Section
from nefgate.files.yaml import Document, load_yaml
from nefgate.gateway import stored_faults
from nefgate.gateway.identities.file import FileResolver
from nefgate.gateway.runtime import Gateway
from nefgate.gateway.server.certificate_fit import misfits
from nefgate.gateway.settings import Settings, load_settings


class _CcfSection(Section):
    embedded: CcfSettings


class _CcfFile(Section):
    """The file of `nefgate capif core`."""

    capif: _CcfSection


async def check_all(
    path: Path, tell: Callable[[str], None] = lambda _: None
) -> tuple[list[Fault], list[Fault]]:
    """The errors and the warnings. `tell` hears how each subscriber file was read."""
    try:
        if _is_ccf_alone(document := load_yaml(path)):
            return list(stored_faults.ccf_errors(document.validate(_CcfFile).capif.embedded)), []
        settings = load_settings(path)
    except FileError as error:
        return list(error.faults), []
    faults = [*_shared_ports(settings), *_false_folders(settings)]
    faults += stored_faults.state_errors(settings.state)
    if settings.capif and settings.capif.embedded:
        faults += stored_faults.ccf_errors(settings.capif.embedded)
    try:
        gateway = Gateway(settings)
    except FileError as error:
        return [*faults, *error.faults], []
    try:
        gateway.load()
    except FileError as error:
        faults += error.faults
    try:
        await gateway.identities.check()
    except FileError as error:
        faults += error.faults
    if faults:
        return faults, []
    warnings = [*gateway.policies.warnings(), *gateway.backends.warnings()]
    warnings += [*stored_faults.state_warnings(settings.state), *stored_faults.lost_state(settings)]
    warnings += (
        Fault(settings.tls.cert, None, text) for text in misfits(gateway.tls.certificate, settings.api_root)
    )
    for resolver in gateway.identities.chain.resolvers:
        for file, index in resolver.indexes() if isinstance(resolver, FileResolver) else ():
            tell(f"{file}: {index.rows} row{'' if index.rows == 1 else 's'}; {index.summary}")
            warnings += (Fault(file, None, doubt) for doubt in index.doubts)
    return [], warnings


def _is_ccf_alone(document: Document) -> bool:
    return isinstance(document.data, dict) and document.data.keys() == {"capif"}


def _shared_ports(settings: Settings) -> Iterator[Fault]:
    for (first, first_host, first_port), (name, host, port) in combinations(settings.addresses().values(), 2):
        if port == first_port and (host == first_host or {host, first_host} & {"0.0.0.0", "::"}):
            yield settings.source.fault(f"`{first}` has port {port} too", *name.split("."), "port")


def _false_folders(settings: Settings) -> Iterator[Fault]:
    folders = {"state": settings.state.directory}
    if settings.capif and settings.capif.embedded:
        folders["capif.embedded"] = settings.capif.embedded.directory
    for name, folder in folders.items():
        if file := next(filter(os.path.isfile, [folder, *folder.parents]), None):
            yield settings.source.fault(f"{file} is a file, not a folder", *name.split("."), "directory")
