"""A model as a record for a saved file: with its rows, or with only what its results need."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from rrstats.base import saving
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError
from rrstats.base.reporting.response import Response
from rrstats.base.storage.keeping import Kept, answer, record_kept, restore_kept, rows_removed
from rrstats.base.storage.stored_rows import (
    StoredEquation,
    fitted_values,
    record_column,
    record_equation,
    record_sample,
    restore_source,
    snapshot,
)

_PER_ROW = {"freq_weights", "weights", "strata", "psu", "device_by", "sampled_on"}


class SavedModel(LikelihoodModel):
    """Pickling and copying, for `Model`.

    With rows, a record is the arguments of the class's constructor, whose interface is public and
    so will not change. Without them it is the values in `_kept`.
    """

    _saved_as: ClassVar[str]
    _has_rows = True
    _kept: ClassVar[dict[str, Kept]] = {
        "formula": Kept("formula"),
        "people": Kept("nobs"),
        "model df": Kept("df_model"),
        "residual df": Kept("df_resid"),
        "constants": Kept("k_constant"),
        "survey": Kept("_surveyed"),
        "response": Kept("_response", kind=Response),
        "terms": answer("_terms"),
        "facts": answer("_facts"),
        "row facts": answer("_row_facts"),
        "notes": answer("_notes"),
    }

    def __init_subclass__(cls, saved_as: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if saved_as is not None:
            cls._saved_as, saving.MODELS[saved_as] = saved_as, cls

    def __getattr__(self, name: str) -> Any:
        if not self._has_rows and name.startswith("_") and not name.startswith("__"):
            raise rows_removed()
        return object.__getattribute__(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced({"model": self._record(self._has_rows)})

    def __deepcopy__(self, memo: Any) -> Self:
        made = saving.copied({"model": self._record(self._has_rows)})
        saving.take_after(made, self, memo)
        return made

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def _require_rows(self) -> None:
        if not self._has_rows:
            raise rows_removed()

    def _remember(self, options: Mapping[str, Any]) -> None:
        """Keep the per-row and design options, for a saved file."""
        self._options = snapshot(options)

    def _record(self, rows: bool) -> dict[str, Any]:
        record = {
            "class": self._saved_as,
            "names": list(self.data.param_names),
            "outcome": self.data.ynames,
            "settings": self._settings(),
        }
        if not rows:
            return record | {"kept": record_kept(self)}
        record["rows"] = self._record_rows()
        self._check_reproduced(record)
        return record

    def _record_rows(self) -> dict[str, Any]:
        sample, options = self._sample, dict(self._options)
        stored = record_sample(sample, self._saved_outcome(), self._equation)
        # The rows to drop are in the record, so `missing` has only this left to say.
        if options.pop("missing", None) == "raise":
            stored["empty"] = None
        return {
            "names": self._built_names,
            "frame": fitted_values(sample, self._saved_columns()),
            "sample": stored,
            "options": {name: value for name, value in options.items() if name not in _PER_ROW},
            "columns": {
                name: record_column(sample.source, value, name)
                for name, value in options.items()
                if name in _PER_ROW
            },
            "equations": {
                name: None if equation is self._equation else record_equation(equation)
                # The first is the formula's own. The others are named after their options.
                for name, equation in list(sample.equations.items())[1:]
            },
            "family": self._family_rows(),
        }

    def _check_reproduced(self, record: dict[str, Any]) -> None:
        """A file that would not open, or would give other numbers, must fail now and not then."""
        params = self._units.to_params @ (0.1 * np.cos(np.arange(len(self._built_names))))
        try:
            other = saving.copied({"model": record})
            # A subclass may have a loglike of its own.
            ours = type(other).loglike(self, params)
            same = np.isclose(other.loglike(params), ours, rtol=1e-7, atol=1e-9)
        except InputError:
            same = False
        if not same:
            raise InputError(
                "The model's data cannot be saved as they were fitted: an array was changed after "
                "the model was built, or a level is not a number, text or a date. Build the model "
                "again, or save its results with remove_data=True."
            )

    @classmethod
    def _restore(cls, record: Mapping[str, Any]) -> Self:
        settings = cls._read_settings(record["settings"])
        if "rows" in record:
            # Whatever the data warn of was said when they were fitted.
            with warnings.catch_warnings(action="ignore"):
                model = cls._from_rows(record["rows"], settings)
        else:
            model = cls._from_kept(record["kept"], settings)
        model.data.xnames = model.data.param_names = record["names"]
        model.data.ynames = record["outcome"]
        return model

    @classmethod
    def _from_rows(cls, rows: Mapping[str, Any], settings: Mapping[str, Any]) -> Self:
        frame, sample = rows["frame"], rows["sample"]
        source = restore_source(sample, frame)
        options = {**settings, **rows["options"]}
        options |= {name: each.set_axis(frame.index) for name, each in rows["columns"].items()}
        for name, each in rows["equations"].items():
            options[name] = StoredEquation(each, sample["keep"]) if each else source.covariates
        model = cls._rebuild(source, options, rows["family"])
        model._sample.dropped = sample["dropped"]
        if model._built_names != rows["names"]:
            raise InputError(
                "The saved rows no longer give the saved parameters, so the file is damaged. "
                "Copy it, or save it, again."
            )
        return model

    @classmethod
    def _from_kept(cls, kept: Mapping[str, Any], settings: Mapping[str, Any]) -> Self:
        model = object.__new__(cls)
        nothing = pd.DataFrame(np.empty((0, 1)))
        LikelihoodModel.__init__(model, nothing, nothing, missing="none", hasconst=False)
        model.endog = model.exog = model.data.endog = model.data.exog = None
        model.data.orig_endog = model.data.orig_exog = None
        model.__dict__.update(settings, _has_rows=False)
        restore_kept(model, kept)
        model._equation = model._response.equations[0]
        return model

    # What a family supplies.

    def _settings(self) -> dict[str, Any]:
        """The constructor's own arguments that hold no rows. Each is also an attribute."""
        raise NotImplementedError

    @classmethod
    def _read_settings(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return settings

    def _saved_columns(self) -> list[str]:
        """The columns of the caller's frame that the results can still ask for."""
        return []

    def _saved_outcome(self) -> Array:
        keep = self._sample.keep
        outcome = np.full(self._sample.source.outcome.shape, np.nan)
        outcome[keep] = self.endog.reshape(np.count_nonzero(keep), -1)
        return outcome

    def _family_rows(self) -> Any:
        """Anything more that `_rebuild` needs."""

    @classmethod
    def _rebuild(cls, source: Any, options: dict[str, Any], family_rows: Any) -> Self:
        return cls._from_source(source, options)
