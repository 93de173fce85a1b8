"""The prevalence of an outcome that is a rule over yes/no components."""

from typing import Any

import numpy as np
from scipy import sparse

from rrstats.base.arrays import Array, dependent_columns
from rrstats.base.bayes.prevalence_posterior import PrevalencePosterior
from rrstats.base.errors import InputError, listing
from rrstats.base.fitting.fits import CellFit
from rrstats.base.hidden_model import HiddenStateModel, Predictor
from rrstats.base.reading.sample import Sample, read_outcome
from rrstats.base.reading.source import Source
from rrstats.base.reporting.binary_links import LINKS
from rrstats.base.storage.stored_rows import grouping_columns
from rrstats.logical.moments import largest_products, unobserved_products
from rrstats.logical.patterns import MOST_COMPONENTS, component_bits, read_patterns
from rrstats.logical.results import LogicalResults
from rrstats.logical.rules import truth_table


class LogicalPrevalence(HiddenStateModel, saved_as="LogicalPrevalence"):
    """The prevalence of an outcome that is a rule over components, when some are missing.

    A missing component is data: the row counts for every pattern that it could have. This needs
    components to be missing at random, given the other components and the covariates.

    Parameters
    ----------
    endog : array_like
        From 2 to 12 yes/no columns, with NaN or a blank where one is missing. An array's columns
        are called ``y1``, ``y2`` and so on.
    exog : array_like, optional
        Covariates of the outcome's logit, with a constant column if one is wanted. None means an
        intercept alone.
    rule : str, optional
        The outcome, from the components' names, brackets, ``&``, ``|``, ``~``, ``^`` and the
        words and, or, not. Mixing words and signs needs brackets. A component that the rule
        leaves out still helps to fill in the others.
    at_least : int, optional
        Instead of `rule`: the outcome is having this many components, or more.
    patterns : str or array_like, optional
        Covariates of the nuisance model, which says what components are present given the
        outcome: a right-hand side, or columns. By default, those of the outcome.
    **options
        `freq_weights`, `weights`, `strata`, `psu`, `population_sizes`, `fpc`, `single_psu` and
        `missing`, as for every model.

    Notes
    -----
    The outcome's coefficients have plain names. The nuisance parameters are
    ``pattern[101]:<column>``. `predict` gives the probability of the outcome.

    Examples
    --------
    >>> from rrstats import LogicalPrevalence, datasets
    >>> untreated = LogicalPrevalence.from_formula(
    ...     "high_bp + medication ~ 1",
    ...     datasets.sleep_hypertension(),
    ...     rule="high_bp and not medication",
    ...     freq_weights="count",
    ... )
    >>> round(untreated.fit().prevalence()["estimate"].item(), 4)
    0.1317
    """

    _title = "Logically defined outcome"
    _results_class, _posterior_class = LogicalResults, PrevalencePosterior
    _link = LINKS["logit"]

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        rule: str | None = None,
        at_least: int | None = None,
        patterns: Any = None,
        **options: Any,
    ) -> None:
        self._check_options(options)
        self._remember(options)
        self.rule, self.at_least = rule, at_least
        source = Source.of(endog, exog)
        self._components = names = [str(name) for name in source.outcome.columns]
        if not 2 <= len(names) <= MOST_COMPONENTS:
            raise InputError(
                f"{type(self).__name__} takes 2 to {MOST_COMPONENTS} yes/no components, as in "
                f"'high_bp + medication ~ 1', not {len(names)} ({listing(names)}). Combine those "
                "that are always missing together; for a single column, use statsmodels' Logit."
            )
        truth, self._wording = truth_table(names, component_bits(len(names)), rule, at_least)
        values = read_outcome(source)
        equations = {
            "outcome": source.covariates,
            "patterns": source.specification(patterns, "patterns"),
        }
        sample = Sample(source, equations, options)
        self._patterns = found = read_patterns(sample.cut(values), truth, sample.people)
        if unseen := self._named(len(truth) - 1 - np.bitwise_or.reduce(found.seen)):
            raise InputError(
                f"The component {listing(unseen)} is missing in every row used. Check the "
                "column, or define the outcome without it."
            )
        split = int(np.count_nonzero(~truth))
        predictors = [Predictor("", sample.equations["outcome"], len(truth) - 2)] + [
            Predictor(
                f"pattern[{found.label(pattern)}]:", sample.equations["patterns"], j, "nuisance"
            )
            for j, pattern in enumerate(np.delete(found.order, [0, split]))
        ]
        super().__init__(sample, values, found.reports, predictors, "nested", split)

    def _settings(self) -> dict[str, Any]:
        return {"rule": self.rule, "at_least": self.at_least}

    def _saved_columns(self) -> list[str]:
        return grouping_columns(self._sample, self._equation.variables)

    def _facts(self) -> dict[str, str]:
        patterns = self._patterns
        people = patterns.reports.counts(self._sample.people)
        partly, unsettled = people[~patterns.complete].sum(), people[patterns.settled < 0].sum()
        return {
            "Outcome": self._wording,
            "Missing a component": f"{partly:,.0f} (kept); outcome unsettled in {unsettled:,.0f}",
            "Nuisance parameters": f"{np.sum(self._role == 'nuisance'):,} (see params)",
        }

    @property
    def _response_link(self) -> str:
        return "logit"

    def _same_data(self, other: Any) -> bool:
        return super()._same_data(other) and np.array_equal(
            self._patterns.outcome, other._patterns.outcome
        )

    def _cell_params(self, cells: Array) -> tuple[Array, sparse.csr_array]:
        event, split = self._patterns.event, self._objective.layout.split
        state = np.delete(np.arange(len(cells)), [0, split])
        reference = np.where(state < split, 0, split)
        yes, no = event @ cells, (1 - event) @ cells
        with np.errstate(divide="ignore", invalid="ignore"):
            params = np.log(np.append(yes / no, cells[state] / cells[reference]))
            slopes = [event / yes - (1 - event) / no, 1 / cells[state], -1 / cells[reference]]
        lines = np.concatenate([np.zeros(len(cells), int), *[1 + np.arange(len(state))] * 2])
        places = np.concatenate([np.arange(len(cells)), state, reference])
        values = np.where(np.isfinite(params)[lines], np.concatenate(slopes), 0)
        return params, sparse.csr_array((values, (lines, places)), shape=(len(params), len(cells)))

    def _default_start(self) -> Array:
        start = super()._default_start()
        self._check_identified_by_group()
        return start

    def _check_identified_by_group(self) -> None:
        """The pooled table can hide a group in which a needed component was never measured."""
        patterns, equation = self._patterns, self._predictors[1].equation
        x = self._covariates.of(equation)
        index = patterns.reports.index
        complete = x[:, patterns.complete[index]]
        if not dependent_columns(complete @ complete.T):
            return
        unsettled = x[:, patterns.settled[index] < 0]
        for product in largest_products(patterns):
            seen = x[:, (patterns.seen & product == product)[index]]
            gram = seen @ seen.T
            lost = set(dependent_columns(gram)) - set(
                dependent_columns(gram + unsettled @ unsettled.T)
            )
            if lost:
                least, most = patterns.bounds(patterns.reports.counts(self._sample.weight))
                raise InputError(
                    f"The prevalence is not identified for every value of "
                    f"{listing(equation.names[j] for j in sorted(lost))}: for some, nobody has "
                    f"{listing(self._named(product), 12)} observed together. With no assumption, "
                    f"its overall bounds are {least:.4f} and {most:.4f}. Merge or leave out that "
                    "group; or, to assume that its patterns are like the others', take the "
                    "covariate out of patterns=."
                )

    def _named(self, pattern: int) -> list[str]:
        bits = zip(self._components, self._patterns.label(pattern), strict=True)
        return [name for name, bit in bits if bit == "1"]

    def _check_identified(self, fit: CellFit) -> None:
        low, high = fit.equally_likely(self._patterns.event)
        if high - low < 1e-6:
            return
        # In a sparse table a few people's patterns can be a matter of choice. That is harmless
        # while the range is well inside the sampling error.
        middle, counts = (low + high) / 2, fit.report_counts
        harmless = high - low < np.sqrt(middle * (1 - middle) / counts.sum()) / 2
        if harmless and not unobserved_products(self._patterns, counts).size:
            return
        least, most = self._patterns.bounds(counts)
        raise InputError(
            "The prevalence is not identified: too few people have the components that would "
            f"settle it observed together, and every value from {low:.4f} to {high:.4f} fits "
            f"equally well. With no assumption at all, its bounds are {least:.4f} and {most:.4f}. "
            "Report the bounds, or measure all the components in some people."
        )

    def _predicted_events(self) -> Array:
        return self._patterns.event[None]


class LogicalOrPrevalence(LogicalPrevalence, saved_as="LogicalOrPrevalence"):
    """The prevalence of having any of several components, when some are missing.

    This is `LogicalPrevalence` with ``at_least=1``, and takes its other arguments.

    Examples
    --------
    >>> from rrstats import LogicalOrPrevalence, datasets
    >>> model = LogicalOrPrevalence.from_formula(
    ...     "high_bp + medication ~ 1", datasets.sleep_hypertension(), freq_weights="count"
    ... )
    >>> model.fit().prevalence().round(4)
         estimate  std_err  ci_lower  ci_upper
    all     0.549   0.0067    0.5358    0.5621
    """

    def __init__(
        self, endog: Any, exog: Any = None, *, patterns: Any = None, **options: Any
    ) -> None:
        self._check_options(options)
        super().__init__(endog, exog, at_least=1, patterns=patterns, **options)

    def _settings(self) -> dict[str, Any]:
        return {}
