"""One sensitive attribute, asked through any device."""

from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.bayes.prevalence_posterior import PrevalencePosterior
from rrstats.base.errors import InputError, check_choice
from rrstats.base.fitting.fits import CellFit
from rrstats.base.hidden_model import HiddenStateModel, Predictor
from rrstats.base.reading import columns
from rrstats.base.reading.sample import Sample, read_outcome
from rrstats.base.reading.source import Source
from rrstats.base.reporting.binary_links import LINKS, Link
from rrstats.base.reporting.prevalence import PrevalenceResults
from rrstats.base.storage.stored_rows import grouping_columns
from rrstats.randomized.answers import MOST_ANSWERS, assign, read_answers
from rrstats.randomized.stored_devices import record_devices, restore_devices


class BinaryResults(PrevalenceResults):
    """A fitted `RRBinary`."""

    def _moment(self, counts: Array) -> tuple[float, Array]:
        """The weighted mean of each person's score, which is unbiased for their trait."""
        score = self.model._reports.state_scores[:, 1]
        estimate = counts @ score / counts.sum()
        return estimate, (score - estimate) / counts.sum()


class RRBinary(HiddenStateModel, saved_as="RRBinary"):
    """The prevalence of one sensitive trait, and its regression on covariates.

    Parameters
    ----------
    endog : array_like
        The yes/no answers: one column, or one for each time that a person answers. A person with
        no answer is dropped and counted.
    exog : array_like, optional
        Covariates, with a constant column if one is wanted. None means an intercept alone.
    device : Device, tuple or dict
        A device from `rrstats.devices`. A tuple means that a person answers several times, with
        a new draw each time. A dict gives one of these for each value of `device_by`.
    device_by : str or array_like, optional
        The column that says which device each person used.
    link : {"logit", "probit", "cloglog"}
    **options
        `freq_weights`, `weights`, `strata`, `psu`, `population_sizes`, `fpc`, `single_psu` and
        `missing`, as for every model.

    Notes
    -----
    `predict` gives the probability of the trait, not of a yes.

    Examples
    --------
    >>> from rrstats import RRBinary, devices
    >>> model = RRBinary([1, 0], device=devices.Warner(0.7), freq_weights=[380, 620])
    >>> model.fit().prevalence().round(4)
         estimate  std_err  ci_lower  ci_upper
    all       0.2   0.0384    0.1256    0.2759
    """

    _title = "Randomized response: one attribute"
    _results_class, _posterior_class = BinaryResults, PrevalencePosterior

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        device: Any = None,
        device_by: Any = None,
        link: str = "logit",
        **options: Any,
    ) -> None:
        self._check_options(options)
        check_choice("link", link, LINKS)
        self._remember(options | {"device_by": device_by})
        self.device, self.link = dict(device) if isinstance(device, dict) else device, link
        source = Source.of(endog, exog)
        names = [str(name) for name in source.outcome.columns]
        if not 1 <= len(names) <= MOST_ANSWERS:
            raise InputError(
                f"RRBinary takes 1 to {MOST_ANSWERS} answers from a person, not {len(names)}. "
                "Give one row for each person, and one column for each answer."
            )
        answers = read_outcome(source)
        by = None if device_by is None else source.column(device_by, "device_by")
        sample = Sample(
            source,
            {"trait": source.covariates},
            options,
            unusable={"no answer": np.asarray(np.isnan(answers).all(axis=1))},
            required={} if by is None else {by.name: columns.is_missing(by)},
        )
        self._assignment = assign(
            device, None if by is None else sample.cut(by), len(sample.weight)
        )
        reports = read_answers(sample.cut(answers), names, self._assignment)
        predictor = Predictor("", sample.equations["trait"], 0)
        super().__init__(sample, answers, reports, [predictor], link)

    @property
    def _link(self) -> Link:
        return LINKS[self.link]

    def _settings(self) -> dict[str, Any]:
        return {"device": record_devices(self.device), "link": self.link}

    @classmethod
    def _read_settings(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return settings | {"device": restore_devices(settings["device"])}

    def _saved_columns(self) -> list[str]:
        return grouping_columns(self._sample, self._equation.variables)

    def _facts(self) -> dict[str, str]:
        names = [f"Device{label}" for label in self._assignment.labels]
        return dict(zip(names, self._assignment.describe(), strict=True)) | {"Link": self.link}

    def _notes(self) -> list[str]:
        if len(set(self._assignment.devices)) == 1:
            return []
        return [
            "The likelihood assumes that the devices' groups share one prevalence, given the "
            "covariates. If they may not, add device_by to the formula, or use "
            "fit().prevalence('moment')."
        ]

    def _cell_params(self, cells: Array) -> tuple[Array, Array]:
        chance = cells[1:] / cells.sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            params, slope = self._link.scale.forward(chance), self._link.scale.slope(chance[0])
        return params, np.array([[0, slope if np.isfinite(params[0]) else 0]], dtype=float)

    def _check_identified(self, fit: CellFit) -> None:
        if np.ptp(fit.equally_likely(np.array([0.0, 1]))) > 1e-6:
            raise InputError(
                "Everyone's answers cancel out, so they say nothing about the prevalence. "
                "More respondents are needed."
            )

    def _predicted_events(self) -> Array:
        return np.array([[0.0, 1]])
