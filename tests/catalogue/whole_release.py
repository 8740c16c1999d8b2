"""A folder for `specs:` from a release of which only a part is at hand."""

import re
import shutil

from tests.catalogue.openapi_walk import STAND_INS, all_schemas, northbound, operations, walk
from tests.harness import shared


def whole_release(release, folder):
    """The release's files, with earlier ones for those that it lacks, and any value for an unknown type."""
    for each in reversed((release, *STAND_INS[release])):
        shutil.copytree(shared(f"3gpp/{each}"), folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        folder.chmod(0o700)
    seen = set()
    schemas = (
        schema
        for _, _, root in northbound(release)
        for _, _, operation, _ in operations(root)
        for schema in all_schemas(operation)
    )
    for reference in {member.element()[1].unknown for each in schemas for _, _, member in walk(each, seen)}:
        if reference:
            path, name = folder / reference.partition("#")[0], reference.rpartition("/")[2]
            text = path.read_text() if path.exists() else "components:\n  schemas:\n"
            path.write_text(
                re.sub(r"(?m)^  schemas: *\n", f"  schemas:\n    {name}:\n      title: x\n", text)
            )
    return str(folder)
