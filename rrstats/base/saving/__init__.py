"""Saved files: a version, a record of builtins, and the one function that opens them.

Every later release must open every file, so three things are fixed for ever: the name
`rrstats.base.saving.restore`, its arguments, and the meaning of each entry of a version's record.
To change a record, raise `VERSION`, and add a module like `version1` that brings the last one up to
date. tests/data/saved holds files of each version.
"""

import contextlib
import copy
import functools
from typing import Any

from rrstats._version import __version__
from rrstats.base.errors import InputError
from rrstats.base.family import FAMILIES
from rrstats.base.saving import fit_record, model_record, version1
from rrstats.base.saving.serialise import deserialise, serialise

VERSION = 2


def restore(version: int, record: dict[str, Any]) -> Any:
    """The model or the results in a record. Every pickle of either calls this."""
    if version > VERSION:
        release = record.get("release", "unknown") if isinstance(record, dict) else "unknown"
        raise InputError(
            f"This file was saved by a newer rrstats ({release}), in format version {version}. "
            f"rrstats {__version__} reads versions up to {VERSION}. Upgrade rrstats."
        )
    if (family := FAMILIES.get(record["model"]["class"])) is None:
        raise InputError(
            f"This file holds a {record['model']['class']}, from rrstats {record['release']}. "
            "Upgrade rrstats; or if that model is your own, import it first."
        )
    record = deserialise(record)
    if version == 1:
        record = version1.upgrade(record)
    model, held = model_record.restore(family, record["model"])
    if "results" not in record:
        return model
    state = fit_record.restore(held, record["results"])
    return family.show(model, state, record["wrapped"], record["results"]["use_t"])


def reduced(record: dict[str, Any]) -> tuple[Any, ...]:
    """What `__reduce__` returns for a record."""
    return restore, (VERSION, serialise({"release": __version__, **record}))


def copied(record: dict[str, Any]) -> Any:
    """What saving and loading would give, but still with the caller's own formula functions."""
    return restore(VERSION, serialise(record, in_process=True))


def take_after(made: Any, original: Any, memo: dict[int, Any]) -> None:
    """Give a deep copy its original's subclass, and whatever attributes that added."""
    memo[id(original)], kind = made, type(original)
    # A subclass with slots has another layout, and so its copy is of the class that it extends.
    with contextlib.suppress(TypeError):
        made.__class__ = kind
    for name, value in vars(original).items():
        cached = isinstance(getattr(kind, name, None), functools.cached_property)
        if name not in vars(made) and not cached:
            vars(made)[name] = value
            # What cannot be copied, such as an open file, is shared.
            with contextlib.suppress(TypeError):
                vars(made)[name] = copy.deepcopy(value, memo)


def shallow_copy(original: Any) -> Any:
    """`copy.copy` would otherwise go through a whole record."""
    other = object.__new__(type(original))
    vars(other).update(vars(original))
    return other
