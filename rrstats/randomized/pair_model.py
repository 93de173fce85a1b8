"""Two sensitive attributes, asked with two decks of cards."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError, check_probability, listing
from rrstats.base.fitting.fits import CellFit
from rrstats.base.fitting.reports import Reports, compressed
from rrstats.base.hidden_model import HiddenStateModel, Predictor
from rrstats.base.reading import columns
from rrstats.base.reading.sample import DESIGN_OPTIONS, Sample, read_outcome
from rrstats.base.reading.source import Source
from rrstats.randomized.pair_measures import CELLS
from rrstats.randomized.pair_posterior import PairPosterior
from rrstats.randomized.pair_results import PairResults

_HAS_A = np.array([0.0, 0, 1, 1])
_HAS_B = np.array([0.0, 1, 0, 1])
_SHARP_LOG_ODDS_RATIO = 10


def _reports(first: Array, second: Array, answers: Array) -> Reports:
    """The four pairs of answers, then the first card alone, then the second alone.

    `first` and `second` are each card's chance of a yes, in each state.
    """
    one, two = np.array([1 - first, first]), np.array([1 - second, second])
    channels = [(one[:, None] * two).reshape(4, 4), one, two]
    y, z = answers.T
    index = np.where(np.isnan(z), 4 + y, np.where(np.isnan(y), 6 + z, 2 * y + z))
    return Reports(
        compressed(np.vstack(channels)),
        indices(index),
        channel=np.repeat([0, 1, 2], [4, 2, 2]),
        state_scores=np.vstack([np.linalg.pinv(channel).T for channel in channels]),
    )


class _PairModel(HiddenStateModel):
    _title = "Randomized response: two attributes"
    _results_class, _posterior_class = PairResults, PairPosterior
    _name: str

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        p: float | None = None,
        t: float | None = None,
        association: Any = "1",
        **options: Any,
    ) -> None:
        self._check_options(options)
        self._remember(options)
        self.p, self.t = check_probability("p", p), check_probability("t", t)
        yes_chances = self._cards(self.p, self.t)
        source = Source.of(endog, exog)
        if source.outcome.shape[1] != 2:
            raise InputError(
                f"{type(self).__name__} needs two yes/no columns, one for each card, as in "
                f"'first + second ~ 1'. It was given {listing(source.outcome.columns)}."
            )
        answers = read_outcome(source)
        association = source.specification(
            "1" if association is None else association, "association"
        )
        sample = Sample(
            source,
            {"margins": source.covariates, "association": association},
            options,
            unusable={"no answer": np.isnan(answers[:, 0]) & np.isnan(answers[:, 1])},
        )
        reports = _reports(*yes_chances, sample.cut(answers))
        if not (reports.index < 4).any():
            raise InputError(
                f"Nobody answered both {listing(source.outcome.columns)}, so the two attributes "
                "cannot be related. Check that each row holds one respondent's two answers."
            )
        margins = sample.equations["margins"]
        predictors = [
            Predictor("a:", margins, 0),
            Predictor("b:", margins, 1),
            Predictor("log_or:", sample.equations["association"], 2, "association"),
        ]
        super().__init__(sample, answers, reports, predictors, "bivariate")

    @classmethod
    def from_counts(
        cls, yes_yes: int, yes_no: int, no_yes: int, no_no: int, **options: Any
    ) -> Self:
        """Build the model from the number of respondents who gave each pair of answers.

        `yes_no` counts a yes to the first card and a no to the second. `options` are those of
        the class: `p` and `t`, and if wanted `population_sizes` and `fpc`.
        """
        for name in {"freq_weights", *DESIGN_OPTIONS} - {"population_sizes"}:
            if name in options:
                raise InputError(
                    f"from_counts has no rows for {name} to describe. Use from_formula."
                )
        given = {"yes_yes": yes_yes, "yes_no": yes_no, "no_yes": no_yes, "no_no": no_no}
        counts = columns.numbers(pd.Series(given, dtype=object), "Each count")
        for name, count in zip(given, counts, strict=True):
            if not (0 <= count < np.inf and abs(count - round(count)) < 1e-6):
                raise InputError(
                    f"{name} is {given[name]!r}. Give a whole number of respondents, 0 or more."
                )
        if not counts.any():
            raise InputError("The counts are all zero, so the data are empty. Check them.")
        answers = pd.DataFrame({"first": [1, 1, 0, 0], "second": [1, 0, 1, 0]}, index=list(given))
        return cls(answers[counts > 0], freq_weights=counts[counts > 0], **options)

    @staticmethod
    def _cards(p: float, t: float) -> tuple[Array, Array]:
        """Each card's chance of a yes, in each state."""
        raise NotImplementedError

    def _settings(self) -> dict[str, Any]:
        return {"p": self.p, "t": self.t}

    def _facts(self) -> dict[str, str]:
        facts = {"Cards": f"{self._name} model, p = {self.p:g}, t = {self.t:g}"}
        if partial := self._sample.people[self._reports.index >= 4].sum():
            facts["One answer only"] = f"{partial:,.0f} (kept)"
        return facts

    def _cell_params(self, cells: Array) -> tuple[Array, Array]:
        signs = np.array([1, -1, -1, 1])
        params, gradients = np.empty(3), np.empty((3, 4))
        with np.errstate(divide="ignore", invalid="ignore"):
            for j, has in enumerate([_HAS_A, _HAS_B]):
                yes, no = has @ cells, (1 - has) @ cells
                params[j], gradients[j] = np.log(yes / no), has / yes - (1 - has) / no
            params[2], gradients[2] = signs @ np.log(cells), signs / cells
        gradients[~np.isfinite(params)] = 0
        return params, gradients

    def _check_identified(self, fit: CellFit) -> None:
        for name, cell in zip(CELLS, np.eye(4), strict=True):
            low, high = fit.equally_likely(cell)
            if high - low > 1e-6:
                raise InputError(
                    f"These answers cannot identify the share with {name!r}: every value from "
                    f"{low:.3f} to {high:.3f} fits them equally well. More respondents are needed."
                )

    def _has_kinks(self, point: Array) -> bool:
        # As the odds ratio grows, P(both) becomes min(P(a), P(b)). The maximum then tends to sit
        # where some respondent's two margins cross, and there the curvature is unbounded.
        x = self._covariates.x
        log_or = self._objective.layout.coefficients(point, len(x))[2] @ x
        return bool(np.abs(log_or).max() > _SHARP_LOG_ODDS_RATIO)

    def _predicted_events(self) -> Array:
        return np.eye(4)

    def _prediction_labels(self) -> list[str]:
        return CELLS


class RRSimple(_PairModel, saved_as="RRSimple"):
    """Two attributes by the simple model of Lee, Sedory and Singh.

    The first deck says "I am in A" or "I am not in A", and the second the same of B. A
    respondent draws one card from each, unseen, and says whether it is true. The arguments,
    parameters and results are those of `RRCrossed`.

    Examples
    --------
    >>> from rrstats import RRSimple
    >>> results = RRSimple.from_counts(204, 216, 256, 324, p=0.7, t=0.7).fit()
    >>> results.measures()["estimate"].round(4).head(3)
    pi_a     0.3000
    pi_b     0.4000
    pi_ab    0.1875
    Name: estimate, dtype: float64
    """

    _name = "simple"

    @staticmethod
    def _cards(p: float, t: float) -> tuple[Array, Array]:
        for name, share in {"p": p, "t": t}.items():
            if abs(share - 0.5) < 1e-6:
                raise InputError(
                    f"With {name} = 0.5 a yes is equally likely with and without the attribute, so "
                    f"the cards carry no information. Check {name}: it must differ from 0.5."
                )
        return p * _HAS_A + (1 - p) * (1 - _HAS_A), t * _HAS_B + (1 - t) * (1 - _HAS_B)


class RRCrossed(_PairModel, saved_as="RRCrossed"):
    """Two attributes by the crossed model of Lee, Sedory and Singh.

    The first deck says "I am in A" or "I am not in B", and the second "I am in B" or "I am not
    in A". A respondent draws one card from each, unseen, and says whether it is true.

    Parameters
    ----------
    endog : array_like
        Two yes/no columns: the answers to the first and the second card. A respondent with one
        answer still counts.
    exog : array_like, optional
        Covariates of both prevalences, with a constant column if one is wanted. None means an
        intercept alone.
    p, t : float
        The shares of the first and the second deck that say "I am in A" and "I am in B".
    association : str or array_like
        Covariates of the log odds ratio between the attributes, as a right-hand side or columns.
    **options
        `freq_weights`, `weights`, `strata`, `psu`, `population_sizes`, `fpc`, `single_psu` and
        `missing`, as for every model.

    Notes
    -----
    The parameters are ``a:<column>`` and ``b:<column>``, the marginal logits, and
    ``log_or:<column>``. `predict` gives the probabilities of ``neither``, ``b_only``, ``a_only``
    and ``both``.

    Examples
    --------
    >>> from rrstats import RRCrossed
    >>> results = RRCrossed.from_counts(13, 14, 23, 25, p=0.7, t=0.7).fit()
    >>> results.measures()["estimate"].round(4).head(3)
    pi_a     0.2400
    pi_b     0.3600
    pi_ab    0.2368
    Name: estimate, dtype: float64
    """

    _name = "crossed"

    @staticmethod
    def _cards(p: float, t: float) -> tuple[Array, Array]:
        if abs(p + t - 1) < 1e-6:
            raise InputError(
                f"With p + t = 1 (p = {p:g}, t = {t:g}) having both attributes looks like having "
                "neither, so the cards carry no information about them. Check p and t: their sum "
                "must differ from 1."
            )
        return p * _HAS_A + (1 - p) * (1 - _HAS_B), t * _HAS_B + (1 - t) * (1 - _HAS_A)
