"""One hidden yes/no outcome: its specification, and what its two kinds of results share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError
from rrstats.base.hidden.margins import MarginalEffects
from rrstats.base.hidden.shares import Moments, Shares
from rrstats.base.hidden.specification import HiddenSpecification
from rrstats.base.inference.estimands import Estimand, Fit
from rrstats.base.inference.measures import PROPORTION
from rrstats.base.specifying.links import BINARY_LINKS
from rrstats.base.specifying.specification import ModelState

# The table of the shares without and with the outcome.
PREVALENCE = {"all": PROPORTION}


@dataclass(frozen=True, kw_only=True, eq=False)
class PrevalenceSpecification(HiddenSpecification):
    takes_by = True

    def _which_edge(self, fit: Fit) -> str:
        return f" (the prevalence is {int(fit.coefficients.values[0] > 0)})"


P = TypeVar("P", bound=PrevalenceSpecification)


def prevalence_quantities(
    shares: Shares, moment: Callable[[Array], tuple[float, Array]]
) -> dict[str, Estimand]:
    """What `prevalence` and `get_margeff` ask for. `moment` is as `Moments.from_counts`."""
    objective, link = shares.objective, BINARY_LINKS[shares.response.link]
    found: dict[str, Estimand] = {"shares": shares}
    found["moment"] = Moments(objective.reports, moment, ["all"])
    if (slopes := MarginalEffects(objective.parameters, link, dummy=False)).labels:
        found |= {"slopes": slopes, "changes": MarginalEffects(objective.parameters, link, True)}
    return found


def margins_name(model: ModelState, dummy: bool) -> str:
    if not slopes_of(model).any():
        raise InputError("Marginal effects need a covariate. Add one to the formula.")
    return "changes" if dummy else "slopes"


def slopes_of(model: ModelState) -> Array:
    return np.asarray((model.roles == "outcome") & ~model.is_intercept)


def check_logit(model: ModelState) -> None:
    if model.response.link != "logit":
        raise InputError(
            f"Coefficients under link={model.response.link!r} are not log odds ratios. "
            "Use get_margeff(), or fit with link='logit'."
        )


def table_by_level(
    model: ModelState, by: Any, modelled: bool, row: Callable[[Any, Array | None], pd.DataFrame]
) -> pd.DataFrame:
    """A `row` for each level and its mask. A `modelled` estimate needs `by` in the formula."""
    if by is None:
        return row("all", None)
    rows = []
    for level, domain in (levels := _domains(model, by, modelled)).items():
        try:
            rows.append(row(level, domain))
        except InputError as error:
            raise InputError(f"In the level {level!r} of by: {error}") from error
    index = pd.Index(list(levels), name=by if isinstance(by, str) else None)
    return pd.concat(rows).set_axis(index)


def _domains(model: ModelState, by: Any, modelled: bool) -> Mapping[Any, Array]:
    sample = model.specification.sample
    model.specification.parameters.covariates.check_unchanged()
    codes, levels = sample.groups(by, "by", needed=False)
    name = by if isinstance(by, str) else getattr(by, "name", None)
    if modelled and not model.intercept_only and name not in sample.equation.variables:
        raise InputError(
            f"by={name or 'an array'!r} is not a covariate of the model, so the fitted "
            "probabilities do not reflect it. Add that column to the formula."
        )
    return {level: codes == code for code, level in enumerate(levels)}
