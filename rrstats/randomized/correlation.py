"""Correlations of true values, from answers through devices (Fox and Tracy 1984)."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from rrstats.base.arrays import Array
from rrstats.base.errors import BoundaryWarning, InputError, check_alpha, listing, warn
from rrstats.base.fitting.state import fit_model
from rrstats.base.inference.estimates import Estimand, Fit, Linearised, mean_influence
from rrstats.base.inference.tables import tabulate
from rrstats.base.options import Declared, SurveyOptions
from rrstats.base.reading import columns, doubts, tables
from rrstats.base.reading.amounts import read_amounts
from rrstats.base.reading.numerals import plain_number
from rrstats.base.reading.sample import Sample
from rrstats.base.reading.source import Source
from rrstats.base.solving.maximum import Search
from rrstats.base.specifying.least_squares import LeastSquares
from rrstats.base.specifying.parameters import Predictor
from rrstats.base.specifying.specification import ModelState
from rrstats.devices import Device, Direct, Misclassification
from rrstats.devices.binary import is_unknown, read_arguments, yes_chances
from rrstats.devices.categorical import read_categories
from rrstats.devices.numeric import NumericDevice, amount_scores

_OPTIONS = Declared(SurveyOptions)


def correlation(
    data: Any, devices: Mapping[str, Any], alpha: float = 0.05, **options: Any
) -> pd.DataFrame:
    """Pearson's correlations of the true values, with each device's noise taken out.

    Every answer needs its own draw of its device. Each pair uses the rows that have both answers.

    Parameters
    ----------
    data : DataFrame
        From pandas or polars.
    devices : dict
        Each column with its device: ``Direct()`` if it was asked plainly. Categories must be
        numbers.
    alpha : float
        One minus the coverage of the intervals, which are Wald's.
    **options
        `subset`, `freq_weights` and a survey design's, as for a model, but without `fpc`.

    Returns
    -------
    DataFrame
        Indexed by `first` and `second`. An estimate can lie beyond 1. ``attrs["nobs"]`` lists the
        people in each row.

    Examples
    --------
    >>> import pandas as pd
    >>> from rrstats import correlation, devices
    >>> counts = pd.DataFrame({"drugs": [1, 1, 0, 0], "male": [1, 0, 1, 0], "n": [20, 15, 30, 35]})
    >>> asked = {"drugs": devices.Warner(0.8), "male": devices.Direct()}
    >>> correlation(counts, asked, freq_weights="n")["estimate"].round(3).tolist()
    [0.192]
    """
    check_alpha(alpha)
    subset = options.pop("subset", None)
    options = _OPTIONS.read(options, "correlation")
    if options["fpc"] is not False and options["fpc"] is not None:
        raise InputError(
            "correlation cannot take fpc, as a census keeps the devices' noise. Leave it out."
        )
    if (
        not isinstance(devices, Mapping)
        or len(devices) < 2
        or not all(isinstance(k, str) for k in devices)
    ):
        raise InputError(
            "devices must map the names of two columns or more to their devices, as in "
            "{'answer': devices.Warner(0.7), 'age': devices.Direct()}."
        )
    if tables.is_labelled(data):
        for name in devices:
            tables.require(name, data := tables.as_frame(data, "data"), "devices")
    formula = " + ".join(f"Q({name!r})" for name in devices) + " ~ 1"
    source = Source.from_formula(formula, data, subset, EvalEnvironment([{}]))
    source = replace(source, outcome=source.outcome.set_axis(list(devices), axis=1))
    scores = {name: _scores(source, j, device) for j, (name, device) in enumerate(devices.items())}
    pairs, rows, people = list(itertools.combinations(devices, 2)), [], []
    for pair in pairs:
        gaps = {f"no {name}": np.isnan(scores[name][0]) for name in pair}
        sample = Sample(
            replace(source, outcome=source.outcome[list(pair)]), {"": "1"}, options, gaps
        )
        if sample.nobs < 3:
            raise InputError(
                f"Fewer than three people have both of {listing(pair)}. Check their gaps."
            )
        own, noise = np.array(
            [[sample.cut(each) for each in scores[name]] for name in pair]
        ).swapaxes(0, 1)
        # A mean's fit gives the design's variance and its replicates.
        held = LeastSquares.of(
            sample, own[0], {Predictor(sample.equation): 1}, title="", outcome=own.T
        )
        found = fit_model(ModelState.of(held), None, Search()).evaluate(_Correlation(own, noise))
        rows.append(tabulate(replace(found, labels=[" with ".join(pair)]), alpha))
        people.append(sample.nobs)
    table = pd.concat(rows).set_axis(pd.MultiIndex.from_tuples(pairs, names=["first", "second"]))
    table.attrs["nobs"] = people
    _warn_about(table)
    return table


def _warn_about(table: pd.DataFrame) -> None:
    lost = table["estimate"].isna()
    for rows, fault in [
        (table["estimate"].abs() > 1 + 1e-12, "lies beyond 1 in size, and is shown as it is"),
        (lost, "is undefined: a true variance is estimated as zero or less"),
        (table["ci_lower"].isna() & ~lost, "has no interval, for lack of sampling units"),
    ]:
        if rows.any():
            warn(
                f"The correlation of {listing(table.index[rows])} {fault}. More people would help.",
                BoundaryWarning,
            )


def _scores(source: Source, j: int, device: Any) -> tuple[Array, Array]:
    """Unbiased estimates of each row's truth, and of that estimate's variance."""
    column, inside = source.outcome.iloc[:, j], source.subset
    values = np.full(len(inside), np.nan)
    if isinstance(device, Misclassification):
        truths = np.array(list(map(plain_number, device.categories)))
        if not np.isfinite(truths).all():
            raise InputError(
                f"The categories of {column.name!r} are {listing(device.categories)}, but a "
                "correlation needs numbers. Recode them, in the data and in the device."
            )
        first, second = np.linalg.solve(device.matrix, np.column_stack([truths, truths**2])).T
        codes = np.full(len(inside), -1)
        codes[inside] = read_categories(column[inside], device.categories)
        return np.append(first, np.nan)[codes], np.append(first**2 - second, np.nan)[codes]
    words = {str(level).casefold() for level in columns.factorize(column[inside])[1][:9]}
    if isinstance(device, NumericDevice) or (
        isinstance(device, Direct) and not words & {*columns.YES_NO}
    ):
        values, name = read_amounts(source, j, "The column")
        doubts.doubt_column(values, name)
        return (
            amount_scores(device, values)
            if isinstance(device, NumericDevice)
            else (values, 0 * values)
        )
    if not isinstance(device, Device) or is_unknown(device):
        raise InputError(
            f"devices[{column.name!r}] is {device!r}. Give one device from rrstats.devices, whose "
            "probabilities are all known."
        )
    values[inside] = columns.yes_no(column[inside])
    lacking, having = yes_chances(device, read_arguments(device, source, ~np.isnan(values)))[:, 0].T
    score = (values - lacking) / (having - lacking)
    return score, score * (score - 1)


@dataclass(eq=False)
class _Correlation(Estimand):
    """Two lines of `scores`, and of estimates of the `noise` in each."""

    of_parameters = False

    scores: Array
    noise: Array

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        share = fit.variance.sample.share_in(domain)
        centred = self.scores - self.scores[:, :1]
        centred -= (centred @ share)[:, None]
        squares = centred**2 - self.noise
        variances = squares @ share
        variances[variances <= 1e-12 * (centred**2 @ share)] = np.nan
        products = centred.prod(axis=0) / np.sqrt(variances).prod()
        value = products @ share
        by_row = (products - value / 2 * (squares / variances[:, None]).sum(axis=0))[None]
        return Linearised(
            np.array([value]), direct=mean_influence(by_row, np.zeros(1), fit, domain)
        )
