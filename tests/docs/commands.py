"""The reference of commands, from Typer's own description of them."""

from collections import defaultdict
from enum import Enum
from typing import get_args, get_type_hints

import typer

from nefgate.cli.main import build_app
from tests.docs.markdown import prose, table


def leaves(group, path=()):
    """Each command that does something, by its words after those of `group`."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaves(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def describe():
    root = typer.main.get_command(build_app())
    blocks = ["## nefgate", *_tables({name: each for name, each in leaves(root) if " " not in name})]
    for name, group in root.commands.items():
        if hasattr(group, "commands"):
            blocks += [f"## nefgate {name}", prose(group.help), *_tables(dict(leaves(group)))]
    return "\n\n".join(blocks)


def _tables(commands):
    """The commands, and then their arguments. One that several commands share is listed once."""
    usages, takers = [], defaultdict(list)
    for name, command in commands.items():
        assert command.help, f"`{name}` needs a docstring"
        usages.append(
            [f"`{' '.join([name, *filter(None, map(_usage, command.params))])}`", prose(command.help)]
        )
        for parameter in command.params:
            assert parameter.help, f"{parameter.opts[0]} of `{name}` needs a help text"
            if not (parameter.name == "config" and parameter.default):  # the introduction explains it
                takers[_spelling(parameter), _meaning(command, parameter)].append(name)
    arguments = [
        ["all" if len(names) == len(commands) > 1 else ", ".join(names), f"`{spelling}`", meaning]
        for (spelling, meaning), names in takers.items()
    ]
    arguments.sort(key=lambda row: row[0] != "all")
    return table(["Command", "Does"], usages), table(["Of", "Argument", "Meaning"], arguments)


def _is_option(parameter):
    return parameter.opts[0].startswith("-")


def _spelling(parameter):
    if _is_option(parameter):
        return ", ".join(sorted(parameter.opts, key=len)) + ("" if parameter.is_flag else " X")
    return parameter.opts[0].upper() + ("..." if parameter.nargs == -1 else "")


def _usage(parameter):
    if parameter.name == "config":
        return "[-c X]"
    if parameter.required:
        return _spelling(parameter)
    return "" if _is_option(parameter) else f"[{_spelling(parameter)}]"


def _meaning(command, parameter):
    sentences = [prose(parameter.help)]
    hint = get_type_hints(command.callback)[parameter.name]
    for kind in (hint, *get_args(hint)):
        if isinstance(kind, type) and issubclass(kind, Enum):
            sentences.append(f"One of {', '.join(f'`{choice.value}`' for choice in kind)}.")
    if parameter.default and not parameter.required:
        sentences.append(f"Default: `{parameter.default}`.")
    if parameter.envvar:
        sentences.append(f"Or set `{parameter.envvar}`.")
    return " ".join(sentences)
