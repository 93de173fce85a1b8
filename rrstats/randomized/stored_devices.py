"""The `device` argument as a saved file holds it."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

from rrstats import devices


def record_devices(given: Any) -> dict[str, Any]:
    """A device of the caller's own class is saved as its two probabilities."""
    if isinstance(given, Mapping):
        return {"groups": [[label, record_devices(each)] for label, each in given.items()]}
    if isinstance(given, tuple | list):
        return {"sequence": [record_devices(each) for each in given]}
    if not isinstance(given, devices.Device):
        # It stood for a group that has no rows, and so was never checked.
        return {"sequence": []}
    name, arguments = "Device", {"yes_if_trait": given.yes_if_trait, "yes_if_not": given.yes_if_not}
    if is_dataclass(given) and type(given).__module__ == devices.__name__:
        name, arguments = type(given).__name__, asdict(given)
    return {"name": name, "arguments": {key: float(value) for key, value in arguments.items()}}


def restore_devices(record: Mapping[str, Any]) -> Any:
    if "groups" in record:
        return {label: restore_devices(each) for label, each in record["groups"]}
    if "sequence" in record:
        return tuple(map(restore_devices, record["sequence"]))
    return getattr(devices, record["name"])(**record["arguments"])
