"""What all results share, whether they come from a maximum or from a posterior."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from rrstats.base import saving
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_alpha, listing, warn
from rrstats.base.keywords import explain_methods
from rrstats.base.reporting.summary import Content, Summary, Summary2
from rrstats.base.storage.keeping import record_kept, restore_kept


@explain_methods
class Fitted(LikelihoodModelResults):
    """Names, summaries, warnings and saving."""

    _estimator: str
    converged: bool

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        explain_methods(cls)

    def __init__(self, model: Any, params: Array, covariance: Array) -> None:
        LikelihoodModelResults.__init__(self, model, params, covariance)
        self.cov_params_default = covariance
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, times any `scale`. The arguments are statsmodels'."""
        if cov_p is None and scale is not None:
            cov_p = scale * self.cov_params_default
        return super().cov_params(r_matrix, column, None, cov_p, other)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Intervals for the coefficients.

        They are Wald's, but profile for a coefficient that is infinite. A posterior's are
        equal-tailed credible intervals.
        """
        return self._limits(alpha)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The main estimates, the coefficients, and how they were obtained.

        Parameters
        ----------
        yname : str, optional
            What to call the outcome.
        xname : list of str, optional
            What to call the parameters: one name for each of `params`.
        title : str, optional
        alpha : float
            One minus the intervals' coverage.
        """
        return Summary(self._content(yname, xname, title, alpha))

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary2:
        """As `summary`, with its ``tables`` as DataFrames."""
        return Summary2(self._content(yname, xname, title, alpha))

    def remove_data(self) -> None:
        """Remove every respondent's row from these results, and from their `model`.

        The summary, the tables for the whole sample, Wald tests and predictions for new rows
        still work. Whatever needs the rows raises `InputError`. The model that was fitted is left
        as it is, for any other results that use it: `model` becomes a copy without rows.
        """
        if self.model._has_rows:
            made = saving.copied(self._record(rows=False))
            saving.take_after(made.model, self.model)
            self.__dict__ = made.__dict__

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a pickle that this and every later release of rrstats can open.

        Parameters
        ----------
        fname : str, path or binary file
            An existing file is replaced only once the new one is complete.
        remove_data : bool
            Whether to call `remove_data` too, which changes these results as well as the file.
            Otherwise the file holds the respondents' answers.

        Examples
        --------
        >>> import io
        >>> from rrstats import RRCrossed
        >>> results, file = RRCrossed.from_counts(13, 14, 23, 25, p=0.7, t=0.7).fit(), io.BytesIO()
        >>> results.save(file, remove_data=True)
        >>> results.load(io.BytesIO(file.getvalue())).params.equals(results.params)
        True
        """
        # The rows go only once the file is safe.
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        saving.write(saved._wrapped(), fname)
        self.__dict__ = saved.__dict__

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results, from a path or a binary file.

        A pickle can run any code as it opens. Load only files from someone whom you trust.
        """
        return saving.read(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(self._record(self.model._has_rows))

    def __deepcopy__(self, memo: Any) -> Self:
        made = saving.copied(self._record(self.model._has_rows))
        saving.take_after(made.model, self.model, memo)
        saving.take_after(made, self, memo)
        return made

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def _wrapped(self) -> "ResultsWrapper":
        return ResultsWrapper(self)

    def _record(self, rows: bool, wrapped: bool = False) -> dict[str, Any]:
        results = self._state(rows) | {"use_t": bool(self.use_t)}
        if not rows:
            results["kept"] = record_kept(self)
        return {"model": self.model._record(rows), "results": results, "wrapped": wrapped}

    @classmethod
    def _restore(cls, model: Any, record: Mapping[str, Any]) -> Self:
        results = cls._from_state(model, record)
        restore_kept(results, record.get("kept", {}))
        results.use_t = record["use_t"]
        return results

    def _names(self, which: Array) -> list[str]:
        return np.array(self.model.data.param_names, dtype=object)[which].tolist()

    def _announce(self) -> None:
        for message, category in self._problems():
            warn(message, category)

    def _cautions(self) -> list[str]:
        return [message for message, _ in self._problems()]

    def _content(
        self, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
    ) -> Content:
        check_alpha(alpha)
        model, names = self.model, self.model.data.param_names
        if not isinstance(yname, str | None):
            raise InputError(f"yname is {yname!r}, but must be text. Give a level as alpha=.")
        if xname is not None and (np.ndim(xname) != 1 or len(xname) != len(names)):
            raise InputError(f"xname must be a list of {len(names)} names, for {listing(names)}.")
        facts = {
            "Outcome": model.endog_names,
            "Estimator": self._estimator,
            **self._method_facts(),
            **model._facts(),
            **model._row_facts(),
            **self._fit_facts(),
            "Converged": "yes" if self.converged else "NO",
        }
        if yname is not None:
            facts["Outcome"] = yname
        content = Content(title or model._title, [], facts, self._cautions())
        self._add_tables(content, alpha, f"{100 * (1 - alpha):.6g}%")
        if xname is not None:
            renamed = dict(zip(names, xname, strict=True))
            content.tables = [
                (heading, table.rename(index=renamed) if set(table.index) <= {*names} else table)
                for heading, table in content.tables
            ]
        return content

    # What a subclass supplies.

    def _state(self, rows: bool) -> dict[str, Any]:
        """What a file holds of these results, beside their model and the values in `_kept`."""
        raise NotImplementedError

    @classmethod
    def _from_state(cls, model: Any, state: Mapping[str, Any]) -> Self:
        raise NotImplementedError

    def _limits(self, alpha: float) -> Array:
        raise NotImplementedError

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        """What fitting warns of, and the summary repeats."""
        raise NotImplementedError

    def _method_facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _fit_facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        raise NotImplementedError


class ResultsWrapper(LikelihoodResultsWrapper):
    """Gives the results' arrays their names."""

    _wrap_methods: ClassVar[dict[str, Any]] = {
        name: how
        for name, how in LikelihoodResultsWrapper._wrap_methods.items()
        if name != "cov_params"
    }

    def cov_params(self, r_matrix: Any = None, column: Any = None, *more: Any, **named: Any) -> Any:
        """The covariance of the parameters, of those that `column` names or numbers, or of
        `r_matrix`'s combinations of them. One parameter or one combination gives a number.
        """
        if column is not None and np.asarray(column).dtype.kind in "UO":
            at = self.params.index.get_indexer(np.ravel(column))
            if (at < 0).any():
                raise InputError(
                    f"column has {column!r}. Choose from {listing(self.params.index)}."
                )
            column = at if np.ndim(column) else at[0]
        # statsmodels would stretch a number over a whole table, and mislabel any other part.
        found = self._results.cov_params(r_matrix, column, *more, **named)
        if np.ndim(found) < 2:
            return found
        names = None
        if r_matrix is None:
            names = self.params.index[slice(None) if column is None else np.asarray(column)]
        return pd.DataFrame(found, names, names)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a path or a binary file. With `remove_data`, no respondent's row is kept."""
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. A pickle can run any code, so it must come from someone trusted."""
        return saving.read(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(self._results._record(self.model._has_rows, wrapped=True))

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(copy.deepcopy(self._results, memo))

    def __copy__(self) -> Self:
        return type(self)(copy.copy(self._results))


populate_wrapper(ResultsWrapper, Fitted)
