"""What all results share, whether they come from a maximum or from a posterior."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from rrstats.base import saving
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_alpha, explain_methods, listing
from rrstats.base.fitting.posterior import PosteriorState
from rrstats.base.fitting.state import FitState
from rrstats.base.inference.replicated import noting
from rrstats.base.inference.tables import tabulate
from rrstats.base.reporting import side_by_side
from rrstats.base.reporting.summary import Content, Summary, Summary2
from rrstats.base.saving import files, fit_record, model_record
from rrstats.base.specifying.links import LINKS


@explain_methods
class Fitted(LikelihoodModelResults):
    """Names, summaries and saving. Everything but the names is read from the fit's state."""

    converged: bool

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        explain_methods(cls)

    def __init__(self, model: LikelihoodModel, state: FitState | PosteriorState) -> None:
        LikelihoodModelResults.__init__(self, model, state.params, state.covariance)
        self._state, self.cov_params_default = state, state.covariance
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, or of some combinations of them.

        Parameters
        ----------
        r_matrix : array_like, optional
            The combinations, as rows.
        column : str, int or list, optional
            The parameters to take, by name or position.
        scale : float, optional
            What to multiply the covariance by.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, optional
            Further combinations, to give their covariances with those of `r_matrix`.

        Returns
        -------
        DataFrame or float
            One parameter or one combination gives a number.
        """
        if cov_p is None and scale is not None:
            cov_p = scale * self.cov_params_default
        return super().cov_params(r_matrix, column, None, cov_p, other)

    def conf_int(self, alpha: float = 0.05, *, ci: str | None = None) -> Array:
        """Intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.
        ci : {"wald", "profile"}, optional
            By default Wald, but profile for a coefficient that is infinite. A profile interval
            holds one coefficient, and maximises over the others. It needs the rows.

        Returns
        -------
        DataFrame
            The two limits. A profile's is infinite if the likelihood never falls far enough. A
            posterior's are equal-tailed credible limits.
        """
        return self._limits(alpha, ci)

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
            The heading.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Summary
            Print it, or call its `as_html`, `as_latex` or `as_csv`.
        """
        return Summary(self._content(yname, xname, title, alpha))

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary2:
        """The same as `summary`, with its tables as DataFrames.

        Parameters
        ----------
        yname : str, optional
            What to call the outcome.
        xname : list of str, optional
            What to call the parameters: one name for each of `params`.
        title : str, optional
            The heading.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Summary2
            The numbers are in its `tables`.
        """
        return Summary2(self._content(yname, xname, title, alpha))

    def remove_data(self) -> None:
        """Remove every respondent's row from these results, and from their `model`.

        The summary, the tables for the whole sample, Wald tests and predictions for new rows
        still work. Whatever needs the rows raises `InputError`. The model that was fitted is left
        as it is, for any other results that use it: `model` becomes a copy without rows.
        """
        if self._state.model.specification_or_none is not None:
            self.__dict__ = vars(saving.copied(self._record(rows=False)))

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
        files.write(ResultsWrapper(saved), fname)
        self.__dict__ = saved.__dict__

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. A pickle can run any code, so it must come from someone you trust.

        Parameters
        ----------
        fname : str, path or binary file
            What `save` wrote.

        Returns
        -------
        results
            As they were saved.
        """
        return files.read(fname)

    def __repr__(self) -> str:
        method = self._about_the_fit()[0]["Estimator"]
        ending = "" if self.converged else "; NOT CONVERGED"
        return f"<Results of {repr(self.model)[1:-1]}; {method}{ending}. See summary().>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(self._record())

    def __deepcopy__(self, memo: Any) -> Self:
        made = saving.copied(self._record())
        saving.take_after(made, self, memo)
        saving.take_after(made.model, self.model, memo)
        return made

    def __copy__(self) -> Self:
        return saving.shallow_copy(self)

    def _record(self, rows: bool = True) -> dict[str, Any]:
        # As statsmodels' own tools do, a caller may have changed these.
        shown = {"params": self.params, "covariance": self.cov_params_default}
        return {
            "model": model_record.record(self.model, self._state.model, rows),
            "results": fit_record.record(self._state, rows) | shown | {"use_t": bool(self.use_t)},
            "wrapped": False,
        }

    def _names(self, which: Any = ...) -> list[str]:
        return np.array(self.model.data.param_names, dtype=object)[which].tolist()

    def _content(
        self, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
    ) -> Content:
        check_alpha(alpha)
        described, names = self._state.model, self.model.data.param_names
        if not isinstance(yname, str | None):
            raise InputError(f"yname is {yname!r}, but must be text. Give a level as alpha=.")
        if xname is not None and (np.ndim(xname) != 1 or len(xname) != len(names)):
            raise InputError(f"xname must be a list of {len(names)} names, for {listing(names)}.")
        method, ending, cautions = self._about_the_fit()
        facts = {"Outcome": self.model.endog_names, **method, **described.facts, **ending}
        facts["Converged"] = "yes" if self.converged else "NO"
        if yname is not None:
            facts["Outcome"] = yname
        content = Content(title or described.title, [], facts, cautions)
        # A summary repeats warnings as notes, and gives none of its own.
        with noting(content.notes):
            self._add_tables(content, alpha, f"{100 * (1 - alpha):.6g}%")
        content.notes += described.notes
        if xname is not None:
            renamed = dict(zip(names, xname, strict=True))
            content.tables = [
                (heading, table.rename(index=renamed) if set(table.index) <= {*names} else table)
                for heading, table in content.tables
            ]
        return content

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        """The summary's tables. A family that has more to show overrides this."""
        for name in self._state.quantities:
            table = tabulate(self._state.estimate(name), alpha)
            content.tables.append((f"{name}, {level} intervals", table))
        self._add_coefficients(content, alpha)

    @property
    def _coefficients_heading(self) -> str:
        return f"Coefficients ({LINKS[self._state.model.response.link].unit})"

    # Where a maximum and a posterior differ.

    def _limits(self, alpha: float, ci: str | None) -> Array:
        raise NotImplementedError

    def _about_the_fit(self) -> tuple[Mapping[str, str], Mapping[str, str], list[str]]:
        """The facts that come before the model's, those that come after, and any warnings."""
        raise NotImplementedError

    def _add_coefficients(self, content: Content, alpha: float) -> None:
        raise NotImplementedError


def state_of(results: Any) -> FitState | PosteriorState | None:
    """What any of our results hold. It is None for anything else."""
    state = getattr(results, "_state", None)
    return state if isinstance(state, FitState | PosteriorState) else None


class ResultsWrapper(LikelihoodResultsWrapper):
    """Gives the results' arrays their names."""

    _wrap_methods: ClassVar[dict[str, Any]] = {
        name: how
        for name, how in LikelihoodResultsWrapper._wrap_methods.items()
        if name != "cov_params"
    }

    @functools.wraps(Fitted.cov_params)
    def cov_params(self, r_matrix: Any = None, column: Any = None, *more: Any, **named: Any) -> Any:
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

    @functools.wraps(Fitted.save)
    def save(self, *args: Any, **options: Any) -> None:
        self._results.save(*args, **options)

    load = vars(Fitted)["load"]

    def __getattribute__(self, name: str) -> Any:
        if name in side_by_side.READ and side_by_side.is_asking():
            return side_by_side.without_nuisance(self._results, self._state.model.roles, name)
        return super().__getattribute__(name)

    def __repr__(self) -> str:
        return repr(self._results)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(self._record() | {"wrapped": True})

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(copy.deepcopy(self._results, memo))

    def __copy__(self) -> Self:
        return type(self)(copy.copy(self._results))


populate_wrapper(ResultsWrapper, Fitted)
