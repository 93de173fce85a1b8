"""Saved files: a version, a record of builtins, and the one function that opens them.

Every later release must open every file, so three things are fixed for ever: the name
`rrstats.base.saving.restore`, its arguments, and the meaning of each entry of a version's record.
To change a record, raise `VERSION`, and have `restore` bring the older records up to date.
tests/data/saved holds files of each version.
"""

import contextlib
import copy
import functools
import os
import pickle
import secrets
import shutil
from pathlib import Path
from typing import Any

from rrstats._version import __version__
from rrstats.base.errors import InputError
from rrstats.base.storage.packing import pack, unpack

VERSION = 1
# Each model class, by the name that files know it by.
MODELS: dict[str, Any] = {}
_PROTOCOL = 4


def restore(version: int, record: dict[str, Any]) -> Any:
    """The model or the results in a record. Every pickle of either calls this."""
    if version > VERSION:
        release = record.get("release", "unknown") if isinstance(record, dict) else "unknown"
        raise InputError(
            f"This file was saved by a newer rrstats ({release}), in format version {version}. "
            f"rrstats {__version__} reads versions up to {VERSION}. Upgrade rrstats."
        )
    if record["model"]["class"] not in MODELS:
        raise InputError(
            f"This file holds a {record['model']['class']}, from a newer rrstats "
            f"({record['release']}). Upgrade rrstats."
        )
    record = unpack(record)
    model = MODELS[record["model"]["class"]]._restore(record["model"])
    if "results" not in record:
        return model
    kind = model._posterior_class if "posterior" in record["results"] else model._results_class
    results = kind._restore(model, record["results"])
    return results._wrapped() if record["wrapped"] else results


def reduced(record: dict[str, Any]) -> tuple[Any, ...]:
    """What `__reduce__` returns for a record."""
    return restore, (VERSION, pack({"release": __version__, **record}))


def copied(record: dict[str, Any]) -> Any:
    """What saving and loading would give, but still with the caller's own formula functions."""
    return restore(VERSION, pack(record, in_process=True))


def take_after(made: Any, original: Any, memo: Any = None) -> None:
    """Give a copy its original's class and, given deepcopy's `memo`, its further attributes."""
    made.__class__ = kind = type(original)
    for name, value in vars(original).items() if memo is not None else ():
        cached = isinstance(getattr(kind, name, None), functools.cached_property)
        if name not in vars(made) and not cached:
            memo[id(original)] = made
            vars(made)[name] = copy.deepcopy(value, memo)


def write(value: Any, target: Any) -> None:
    """Pickle to an open file, or to a path, whose old file stays whole if anything fails."""
    content = pickle.dumps(value, _PROTOCOL)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(os.path.realpath(os.fsdecode(target)))
    if path.exists() and not path.is_file():
        # A pipe or a device must be written to, not replaced.
        path.write_bytes(content)
        return
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{str(path)!r} is read-only. Save under another name.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save in. Create it.")
    draft = path.with_name(f".rrstats-{secrets.token_hex(8)}")
    try:
        with open(draft, "xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(source: Any) -> Any:
    """Unpickle from an open file or a path."""
    with contextlib.ExitStack() as stack:
        file = source if hasattr(source, "read") else stack.enter_context(open(source, "rb"))
        try:
            return pickle.load(file)
        except (InputError, OSError):
            raise
        except Exception as error:
            # A damaged pickle can raise nearly anything.
            raise InputError(
                f"{getattr(file, 'name', 'The file')} is truncated or damaged, or is not a saved "
                f"fit ({type(error).__name__}: {error}). Copy it, or save it, again."
            ) from error
