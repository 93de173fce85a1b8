"""What all results share, whether they come from a maximum or from a posterior."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_alpha, listing, warn
from rrstats.base.summary import Content, Summary, Summary2


class Fitted(LikelihoodModelResults):
    """Names, summaries and warnings."""

    _estimator: str
    converged: bool

    def __init__(self, model: Any, params: Array, covariance: Array) -> None:
        LikelihoodModelResults.__init__(self, model, params, covariance)
        self.cov_params_default = covariance
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid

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

    def remove_data(self) -> NoReturn:
        """Not supported: statsmodels' version would leave respondents' answers behind."""
        raise NotImplementedError(
            "rrstats results cannot be stripped of their data. To share a fit, share its tables."
        )

    def __getstate__(self) -> NoReturn:
        raise NotImplementedError(_NOT_SAVED)

    def save(self, fname: Any, remove_data: bool = False) -> NoReturn:
        """Not supported: there is no saved format that later releases could promise to open."""
        raise NotImplementedError(_NOT_SAVED)

    def _names(self, which: Array) -> list[str]:
        return np.array(self.model.data.param_names, dtype=object)[which].tolist()

    def _announce(self) -> None:
        for message, category in self._problems():
            warn(message, category)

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
        content = Content(title or model._title, [], facts, [text for text, _ in self._problems()])
        self._add_tables(content, alpha, f"{100 * (1 - alpha):.6g}%")
        if xname is not None:
            renamed = dict(zip(names, xname, strict=True))
            content.tables = [
                (heading, table.rename(index=renamed) if table.index.isin(names).all() else table)
                for heading, table in content.tables
            ]
        return content

    # What a subclass supplies.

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


_NOT_SAVED = (
    "rrstats results cannot be saved or pickled. Keep the tables that you need, such as "
    "results.params and results.cov_params(), which are pandas objects."
)


class ResultsWrapper(LikelihoodResultsWrapper):
    """Gives the results' arrays their names."""

    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)


populate_wrapper(ResultsWrapper, Fitted)
