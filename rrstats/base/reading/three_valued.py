"""Run a formula's code with three values: yes, no and unknown.

Each column is wrapped in a `Partial`, and every operator, method and function that meets one comes
through `_Call`. Which rows of a result are unknown depends on the values, never on the wording.
"""

import inspect
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from rrstats.base.arrays import Array
from rrstats.base.errors import listing, warn
from rrstats.base.reading import by_row
from rrstats.base.reading.by_row import Known

_LIBRARIES = {"numpy", "pandas", "scipy", "patsy", "builtins", "math", "_operator"}
_ARITHMETIC = ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"]
_ORDERINGS = ["lt", "le", "gt", "ge"]


class Partial(Known):
    """What the code in a formula is given in place of a column, or of a result from columns."""

    __pandas_priority__ = 10_000

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if inspect.isroutine(getattr(self.value, name)):
            return _Method(self, name)
        return _Call(name, operator.attrgetter(name), (self,)).result()

    def __getitem__(self, key: Any) -> Any:
        return call(operator.getitem, self, key)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        return call(ufunc if method == "__call__" else getattr(ufunc, method), *args, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return call(function, *args, **kwargs)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        if self.gaps is not None:
            raise TypeError("an array would hide which rows are unknown")
        return np.array(self.value, dtype)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.__array__())

    def __len__(self) -> int:
        return self.rows

    def __bool__(self) -> bool:
        raise ValueError(
            "a column is not one yes or no. Write & for and, | for or, ~ for not, and np.where for "
            "if, with each comparison in brackets: (a == 1) & (b == 1)."
        )


def _define_operators() -> None:
    def forward(function: Any, reflected: bool) -> Any:
        name = function.__name__
        return lambda *args: _Call(name, function, args[:: -1 if reflected else 1]).result()

    for name in [*_ARITHMETIC, *_ORDERINGS, "eq", "ne", "neg", "pos", "abs", "invert"]:
        function = getattr(operator, f"__{name}__")
        setattr(Partial, f"__{name}__", forward(function, False))
        if name in _ARITHMETIC:
            setattr(Partial, f"__r{name}__", forward(function, True))


_define_operators()


class _Method:
    def __init__(self, owner: Partial, name: str) -> None:
        self._owner, self._name = owner, name

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        def function(owner: Any, *args: Any, **kwargs: Any) -> Any:
            return getattr(owner, self._name)(*args, **kwargs)

        return _Call(f".{self._name}", function, (self._owner, *args), kwargs).result()


def call(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Call any function on arguments that may be `Partial`."""
    if isinstance(function, _Method) or function is patsy.builtins.I:
        return function(*args, **kwargs)
    owner = getattr(function, "__self__", None)
    name = getattr(owner if isinstance(owner, np.ufunc) else function, "__name__", "the function")
    return _Call(name, function, args, kwargs).result(_own if _is_own(function) else None)


def _is_own(function: Any) -> bool:
    module = getattr(function, "__module__", None)
    if module is None and not inspect.isfunction(function):
        module = type(function).__module__
    return isinstance(function, np.vectorize) or str(module).partition(".")[0] not in _LIBRARIES


def complete_arguments(args: Any, kwargs: Any, beside: Any = None) -> tuple[Any, Any, Any]:
    """The rows in which every argument is known, of them and of the array `beside`."""
    made = _Call("", None, args, kwargs)
    if made.gaps is None:
        return *made.arguments(_value), beside
    known = ~made.gaps
    beside = None if beside is None else beside[known]
    return *made.arguments(lambda part: part.among(known)), beside


def _value(part: Known) -> Any:
    return part.value


def _converted(value: Any, convert: Callable[[Known], Any]) -> Any:
    if isinstance(value, Known):
        return convert(value)
    if type(value) in (list, tuple):
        return type(value)([_converted(item, convert) for item in value])
    if type(value) is dict:
        return {key: _converted(item, convert) for key, item in value.items()}
    return value


class _Call:
    """One call. `gaps` marks the rows in which some argument is unknown, or is None."""

    def __init__(
        self, name: str, function: Any, args: Any, kwargs: Mapping[str, Any] | None = None
    ) -> None:
        self.name, self.function, self.args, self.kwargs = name, function, args, dict(kwargs or {})
        self.parts: list[Known] = []
        self.arguments(self.parts.append)
        self.gaps = by_row.union(part.gaps for part in self.parts)

    def arguments(self, convert: Callable[[Known], Any]) -> tuple[Any, Any]:
        return _converted(self.args, convert), _converted(self.kwargs, convert)

    def result(self, rule: Any = None) -> Any:
        if not self.parts:
            return self.function(*self.args, **self.kwargs)
        if rule is None and self.name in _ALWAYS:
            return _ALWAYS[self.name](self)
        if self.gaps is None:
            return self.wrap(self.run(_value))
        return (rule or _WITH_GAPS.get(self.name, _as_left))(self)

    def run(self, convert: Callable[[Known], Any]) -> Any:
        args, kwargs = self.arguments(convert)
        try:
            return self.function(*args, **kwargs)
        except TypeError:
            # pandas neither does sums with a categorical, nor fills it with a new value.
            if not any(part.is_categorical for part in self.parts):
                raise
        text = self.name.strip(".") not in _ORDERINGS
        args, kwargs = self.arguments(lambda part: by_row.uncategorised(convert(part), text))
        return self.function(*args, **kwargs)

    def wrap(self, value: Any, unknown: Array | None = None) -> Any:
        return Partial.of(value, self.parts[0].rows, unknown)

    def on_complete_rows(self) -> Any:
        if self.gaps is None or not all(part.is_data for part in self.parts):
            return self.wrap(self.run(Known.with_nan), self.gaps)
        known = ~self.gaps
        if not known.any():
            return self.wrap(pd.Series(np.full(len(known), np.nan)))
        value = self.run(lambda part: part.among(known))
        return self.wrap(by_row.spread(value, known), self.gaps)


def _strict(made: _Call) -> Any:
    """Unknown wherever an argument is, as a comparison or a sum."""
    if "fill_value" in made.kwargs or made.kwargs.get("dummy_na"):
        return _about_gaps(made)
    try:
        value = made.run(_value)
    except (TypeError, ValueError):
        return made.on_complete_rows()
    shape = getattr(value, "shape", ())
    if len(shape) == 2 and all(np.shape(part.value) == shape for part in made.parts):
        cells = [np.asarray(pd.isna(part.with_nan())) for part in made.parts]
        return made.wrap(value, np.logical_or.reduce(cells))
    return made.wrap(value, made.gaps)


def _count(made: _Call) -> Any:
    """pandas would count an unknown condition as a no."""
    counted = _as_left(made)
    if made.parts[0].cells is None or not isinstance(counted, Partial):
        return counted
    return made.wrap(counted.value, made.gaps)


def _container(made: _Call) -> Any:
    """A condition stays one in a Series or an array."""
    return _strict(made) if getattr(made.args[0], "is_condition", False) else _as_left(made)


def _conversion(made: _Call) -> Any:
    return _strict(made) if made.args[0].is_condition else made.on_complete_rows()


def _about_gaps(made: _Call) -> Any:
    """It was told what to do with gaps, so its result is taken as it is."""
    if any(map(callable, [*made.args[1:], *made.kwargs.values()])):
        return _unseen(made)
    objects = made.name.startswith(".")
    return made.wrap(made.run(lambda part: part.with_nan(objects)))


def _as_left(made: _Call) -> Any:
    """A library's function sees the gaps, and any that it fills stay filled.

    Yes/no values and whole numbers have no room for a gap, so giving one of them is no fill. A
    summary, and a function that fails on gaps or spreads them, get the complete rows.
    """
    if made.kwargs.keys() & {"na", "na_value", "fill_value"}:
        return _about_gaps(made)
    if any(callable(each) and _is_own(each) for each in made.args[1:]):
        return _unseen(made)
    try:
        value = made.run(Known.with_nan)
    except Exception:
        return made.on_complete_rows()
    result = made.wrap(value)
    assert made.gaps is not None
    if not isinstance(result, Partial):
        dropped = np.shape(getattr(value, "index", ()))[:1] == (np.count_nonzero(~made.gaps),)
        return value if dropped and not value.isna().any(axis=None) else made.on_complete_rows()
    if not result.is_data or by_row.has_no_room(value):
        return made.wrap(value, made.gaps)
    spread = result.gaps is not None and (result.gaps & ~made.gaps).any()
    return made.on_complete_rows() if spread and not made.name.startswith(".") else result


def _own(made: _Call) -> Any:
    """The caller's function follows these rules too, if it keeps to what a `Partial` can do."""
    try:
        value = made.function(*made.args, **made.kwargs)
    except Exception:
        return _unseen(made)
    result = value if isinstance(value, Partial) else made.wrap(value)
    return result if isinstance(result, Partial) else made.on_complete_rows()


def _unseen(made: _Call) -> Any:
    """In code that cannot be followed, a fill looks the same as NaN >= 140 being False."""
    result = made.on_complete_rows()
    try:
        with np.errstate(all="ignore"):
            value = made.run(Known.with_nan)
        blind = made.wrap(np.array(value) if isinstance(value, list) else value)
    except Exception:
        return result
    assert made.gaps is not None
    if isinstance(blind, Partial) and (blind.gaps is None or not blind.gaps[made.gaps].all()):
        names = [name for part in made.parts if (name := getattr(part.value, "name", None))]
        warn(
            f"The formula's call of {made.name} gives values where {listing(names) or 'a column'} "
            "is missing. They may be accidents, so those rows count as missing. If it fills them "
            "on purpose, fill them in the formula with fillna, or compute the term as a column.",
            UserWarning,
        )
    return result


def _connective(made: _Call) -> Any:
    """And, or and their kin are known where no and yes, put for the unknowns, give one answer."""
    if not all(part.is_yes_no for part in made.parts):
        return _strict(made)
    low = made.run(lambda part: part.filled(0))
    if made.gaps is None:
        return made.wrap(low)
    if not isinstance(made.wrap(low), Partial):
        return made.on_complete_rows()
    return made.wrap(low, np.asarray(low != made.run(lambda part: part.filled(1))))


def _connective_of_conditions(made: _Call) -> Any:
    """To NumPy, the sum of two conditions is their or, and the product their and."""
    conditions = len(made.parts) > 1 and all(part.is_condition for part in made.parts)
    return _connective(made) if conditions else _as_left(made)


def _exclusive(made: _Call) -> Any:
    if all(part.is_yes_no for part in made.parts):
        return made.wrap(made.run(lambda part: part.filled(0)), made.gaps)
    return _strict(made)


def _membership(made: _Call) -> Any:
    """A gap is in a list only if the list has one."""
    listed = made.args[1] if len(made.args) > 1 else next(iter(made.kwargs.values()))
    if (
        isinstance(listed, Known)
        or not pd.isna([*listed] if np.iterable(listed) else [listed]).any()
    ):
        return _strict(made)
    return made.wrap(made.run(Known.with_nan))


def _choice(made: _Call) -> Any:
    """np.where and np.select. An unknown condition chooses neither branch."""
    if made.name == "where" and len(made.args) != 3:
        return made.on_complete_rows()
    if made.name == "where":
        conditions, choices = made.args[:1], list(made.args[1:])
    else:
        given = dict(zip(["condlist", "choicelist", "default"], made.args, strict=False))
        given |= made.kwargs
        conditions, choices = given["condlist"], [*given["choicelist"], given.get("default", 0)]
    rows = made.parts[0].rows
    values = by_row.branches(
        [_value(each) if isinstance(each, Known) else each for each in choices]
    )
    gaps = [getattr(each, "gaps", None) for each in choices]
    value, unknown = values.pop(), gaps.pop()
    for condition, branch, gap in reversed(list(zip(conditions, values, gaps, strict=True))):
        test = condition if isinstance(condition, Known) else Known.of(condition, rows)
        chosen = np.asarray(test.filled(0) if isinstance(test, Known) else test, dtype=bool)
        value = np.where(chosen, branch, value)
        unknown = by_row.union(
            [
                getattr(test, "gaps", None),
                None if gap is None else gap & chosen,
                None if unknown is None else unknown & ~chosen,
            ]
        )
    return made.wrap(value, unknown)


def _cases(made: _Call) -> Any:
    """A column's case_when."""
    conditions, choices = zip(*[*made.args, *made.kwargs.values()][1], strict=True)
    if any(map(callable, [*conditions, *choices])):
        return made.on_complete_rows()
    chosen = call(np.select, list(conditions), list(choices), made.args[0])
    return made.wrap(pd.Series(chosen.value), chosen.gaps)


def _replacement(made: _Call) -> Any:
    """A column's where and mask. An unknown condition neither keeps nor replaces."""
    test = made.args[1] if len(made.args) > 1 else made.kwargs.get("cond")
    if callable(test):
        test = test(made.args[0])
    other = made.args[2] if len(made.args) > 2 else made.kwargs.get("other", np.nan)
    chosen = test.filled(0).astype(bool) if isinstance(test, Known) else test
    changed = _Call(made.name, made.function, (made.args[0], chosen, other))
    return made.wrap(changed.run(lambda part: part.with_nan(True)), getattr(test, "gaps", None))


def _fill(made: _Call) -> Any:
    """fillna. For a condition it is done here, since pandas would give objects."""
    owner, others = made.args[0], [*made.args[1:], *made.kwargs.values()]
    if not owner.is_condition or owner.gaps is None or len(others) != 1:
        return _about_gaps(made)
    other = bool(others[0]) if np.isscalar(others[0]) and others[0] in (0, 1) else others[0]
    chosen = call(np.where, owner.gaps, other, owner)
    return made.wrap(pd.Series(chosen.value), chosen.gaps)


def _named(rule: Callable[[_Call], Any], names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), rule)


# By the name of a library's function, or of a method with its dot.
_ALWAYS = (
    _named(_connective, "and_ or_ bitwise_and bitwise_or")
    | _named(_exclusive, "xor bitwise_xor")
    | _named(_choice, "where select")
    | _named(_replacement, ".where .mask")
    # A column of bytes is text by now.
    | {".decode": lambda made: made.wrap(made.args[0].value[:], made.gaps)}
)
_WITH_GAPS = (
    _named(_strict, "sub truediv floordiv mod pow neg pos abs invert eq ne lt le gt ge")
    | _named(_strict, "get_dummies .get_dummies .eq .ne .lt .le .gt .ge")
    | _named(_Call.on_complete_rows, "piecewise .clip")
    | _named(_count, "sum mean .sum .mean")
    | _named(_connective, "logical_and logical_or any all .any .all")
    | _named(_connective_of_conditions, "add mul multiply maximum minimum max min")
    | _named(_container, "Series array asarray values .to_numpy .copy")
    | _named(_membership, "isin .isin")
    | _named(_about_gaps, "isna notna isnull notnull isnan isfinite .isna .notna .isnull .notnull")
    | _named(_about_gaps, ".map .replace")
    | _named(_fill, ".fillna .combine_first")
    | {
        ".case_when": _cases,
        ".astype": _conversion,
        ".between": lambda made: _between(*made.args, **made.kwargs),
    }
)


def _between(value: Any, left: Any, right: Any, inclusive: str = "both") -> Any:
    above = value >= left if inclusive in ("both", "left") else value > left
    return above & (value <= right if inclusive in ("both", "right") else value < right)
