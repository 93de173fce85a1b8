"""Write a pickle safely, and explain one that cannot be read."""

import contextlib
import os
import pickle
import secrets
import shutil
from pathlib import Path
from typing import Any

from rrstats.base.errors import InputError

_PROTOCOL = 4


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
