"""What a model or its results keep when their rows are removed.

A class lists, in `_kept`, the attributes and methods that its tables need and that come from the
rows. Without rows, the stored values and answers stand in for them. The keys of these lists, and
the shapes of the values, are part of the saved format; the attributes' names are not.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrstats.base.errors import InputError, Unavailable
from rrstats.base.storage.packing import pack, unpack

# The levels at which an interval is kept, if it cannot be found again without the rows.
ALPHAS = [(0.1,), (0.05,), (0.01,)]


def rows_removed(advice: str = "") -> Unavailable:
    return Unavailable(
        "This needs the fitted rows, which remove_data() has removed. Use results that still "
        f"have their data. {advice}".strip()
    )


@dataclass(frozen=True)
class Kept:
    """An attribute, or a method with the arguments of the `calls` whose answers to keep.

    A `kind` of value that is not plain has the method `state` and the class method `restore`.
    `advice` is for a call that was not kept.
    """

    name: str
    calls: Sequence[tuple[Any, ...]] | None = None
    kind: Any = None
    advice: str = ""

    def record(self, owner: Any) -> Any:
        if self.calls is None:
            return self._state(getattr(owner, self.name))
        answers = []
        for arguments in self.calls:
            try:
                answer = {"value": self._state(getattr(owner, self.name)(*arguments))}
            except InputError as error:
                answer = {"error": str(error)}
            answers.append({"arguments": list(arguments), **answer})
        return answers

    def stand_in(self, record: Any) -> Any:
        return self._value(record) if self.calls is None else self._method(record)

    def _state(self, value: Any) -> Any:
        return value if self.kind is None or value is None else value.state()

    def _value(self, state: Any) -> Any:
        return state if self.kind is None or state is None else self.kind.restore(state)

    def _method(self, answers: list[dict[str, Any]]) -> Callable[..., Any]:
        # Packed, so that each call gets a copy of its own to change.
        known = {_key(answer["arguments"]): pack(answer) for answer in answers}

        def method(*arguments: Any) -> Any:
            answer = unpack(known.get(_key(arguments)))
            if answer is None:
                raise rows_removed(self.advice)
            if "error" in answer:
                raise InputError(answer["error"])
            return self._value(answer["value"])

        return method


def answer(name: str) -> Kept:
    """A method without arguments."""
    return Kept(name, [()])


def _key(arguments: Sequence[Any]) -> tuple[str, ...]:
    # 1 - 0.95 is not quite 0.05.
    return tuple(f"{each:.12g}" if isinstance(each, float) else str(each) for each in arguments)


def _listed(owner: Any) -> dict[str, Kept]:
    lists = (vars(kind).get("_kept", {}) for kind in reversed(type(owner).__mro__))
    return {key: kept for each in lists for key, kept in each.items()}


def record_kept(owner: Any) -> dict[str, Any]:
    # A failed fit is saved too, and its arithmetic is not a matter for a new warning.
    with np.errstate(all="ignore"):
        return {key: kept.record(owner) for key, kept in _listed(owner).items()}


def restore_kept(owner: Any, record: Mapping[str, Any]) -> None:
    for key, kept in _listed(owner).items():
        if key in record:
            vars(owner)[kept.name] = kept.stand_in(record[key])
