"""The usual analysis: among the cases, regress each characteristic on the covariates."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.discrete.discrete_model import Logit, MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from rrstats.base.arrays import Array, dependent_columns, std_errors
from rrstats.base.errors import InputError, check_alpha, listing, suggestion, warn
from rrstats.base.inference.estimates import Estimate
from rrstats.base.inference.tables import tabulate
from rrstats.base.limits import check_memory
from rrstats.base.reading.doubts import shows_order
from rrstats.subtypes.characteristics import Characteristics
from rrstats.subtypes.study import Study

# In standard deviations of a covariate. No finite maximum has an error this large.
_WILDEST_ERROR = 50


def _slopes(kind: str, y: Array, x: Array, levels: int) -> tuple[Array, Array]:
    """Estimates and errors, equations by covariates; NaN if there is no finite maximum."""
    width, equations = x.shape[1], levels - 1 if kind == "multinomial" else 1
    failed = np.full((equations, width), np.nan)
    design = np.column_stack([np.ones(len(x)), x])
    if dependent_columns(design.T @ design):
        return failed, failed
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A failure is judged from the result, and reported once by the caller.
        warnings.simplefilter("ignore")
        if kind == "ordinal":
            model, at = OrderedModel(y, x, distr="logit"), np.arange(width)[None]
        else:
            model = (MNLogit if kind == "multinomial" else Logit)(y, design)
            at = np.arange(equations * (width + 1)).reshape(equations, -1)[:, 1:]
        try:
            # statsmodels' Newton has no line search, so it only finishes what BFGS began.
            start = np.ravel(
                model.fit(method="bfgs", maxiter=500, disp=False, skip_hessian=True).params, "F"
            )
            results = model.fit(start, method="newton", maxiter=30, disp=False, tol=1e-7)
            estimate, error = (
                np.ravel(results.params, "F")[at],
                std_errors(results.cov_params())[at],
            )
        except (np.linalg.LinAlgError, ValueError):
            return failed, failed
    if results.mle_retvals["converged"] and (error > 0).all() and (error < _WILDEST_ERROR).all():
        return estimate, error
    return failed, failed


def _ordinal(found: Characteristics, given: Any) -> list[bool]:
    """Which characteristics take proportional odds."""
    if given is not None:
        given = [given] if isinstance(given, str) else given
        if not isinstance(given, list | tuple | set):
            raise InputError(f"ordinal is {given!r}. Give a list of characteristics, or [].")
        for name in set(given) - set(found.names):
            raise InputError(f"ordinal has {name!r}. {suggestion(name, found.names)}")
        return [name in given for name in found.names]
    for name, levels, ordered in zip(found.names, found.levels, found.ordered, strict=True):
        if ordered and len(levels) > 2 and not shows_order(levels):
            warn(
                f"The characteristic {name!r} is an ordered categorical, so its regression assumes "
                f"the order {listing(levels)}. read_stata orders every labelled column. Name the "
                "characteristics that do have an order as ordinal=[...].",
                UserWarning,
            )
    return found.ordered


def separate_fits(study: Study, alpha: float, ordinal: Any) -> pd.DataFrame:
    check_alpha(alpha)
    study.covariates.check_unchanged()
    ordered = _ordinal(study.found, ordinal)
    found, cases = study.found, study.cases
    columns = sorted(study.stage.slopes)
    terms = [study.equation.names[j] for j in columns]
    size = study.sample.people[cases].sum() * (4 * len(columns) + 10 * max(found.shape))
    check_memory(size, "separate_fits, with a row for each case,", "Use the model's own estimates.")
    person = np.repeat(np.arange(len(cases)), study.sample.people[cases].astype(int))
    tables, failures = {}, []
    for k, (name, levels) in enumerate(zip(found.names, found.levels, strict=True)):
        if len(levels) < 2:
            continue
        known = person[found.codes[person, k] >= 0]
        x = study.equation.matrix[np.ix_(cases[known], columns)]
        spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
        kind = "binary" if len(levels) == 2 else "ordinal" if ordered[k] else "multinomial"
        estimate, error = _slopes(
            kind, found.codes[known, k], (x - x.mean(axis=0)) / spread, len(levels)
        )
        if np.isnan(estimate).any():
            failures.append(name)
        labels = ["higher"] if kind == "ordinal" else levels[1:]
        for label, value, se in zip(labels, estimate / spread, error / spread, strict=True):
            table = tabulate(Estimate(value, se**2, terms), alpha)
            pvalue = 2 * stats.norm.sf(np.abs(value / se))
            tables[name, str(label)] = table.assign(pvalue=pvalue, model=kind, nobs=len(known))
    if not tables:
        raise InputError("No characteristic has two levels, so there is nothing to regress.")
    if failures:
        warn(
            f"Among the cases, the regression of {listing(failures)} has no finite maximum, or its "
            "covariates are collinear. Its rows are NaN. Merge sparse levels.",
            ConvergenceWarning,
        )
    return pd.concat(tables, names=["characteristic", "level", "term"])
