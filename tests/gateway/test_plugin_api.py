"""A plugin's author can import every type of ours that the contracts name from `nefgate.plugins`."""

import inspect
import re
from typing import get_args, get_origin, get_type_hints

from nefgate import plugins


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("nefgate.")


def classes_in(hint):
    if is_ours(hint):
        yield hint
    for part in hint if isinstance(hint, list) else filter(None, [get_origin(hint), *get_args(hint)]):
        yield from classes_in(part)


def public_members(kind):
    for base in filter(is_ours, kind.__mro__):
        for name, member in list(vars(base).items()):  # pydantic adds members when one is first read
            function = getattr(member, "fget", None) or getattr(member, "__func__", member)
            if inspect.isfunction(function) and (name == "__init__" or not name.startswith("_")):
                yield function


def named_by(kind):
    """In its bases, fields and signatures."""
    yield from filter(is_ours, kind.__mro__)
    for owner in (kind, *public_members(kind)):
        for hint in get_type_hints(owner).values():
            yield from classes_in(hint)


def exported_classes():
    return {thing for name in plugins.__all__ if is_ours(thing := getattr(plugins, name))}


def test_every_type_in_an_annotation_is_exported():
    named = {each for kind in exported_classes() for each in named_by(kind)}
    assert named - exported_classes() == set()


def test_the_walk_finds_types_in_signatures_and_inside_other_types():
    assert plugins.ResolverContext in named_by(plugins.Resolver)
    assert plugins.Reply in named_by(plugins.BackendContext)  # Callable[..., Awaitable[Reply]]


def test_every_exception_that_a_contract_says_to_raise_is_exported():
    texts = [each.__doc__ or "" for kind in exported_classes() for each in (kind, *public_members(kind))]
    named = set(re.findall(r"`(\w+Error|Problem)`", " ".join(texts)))
    assert "FileError" in named
    assert named - set(plugins.__all__) == set()
