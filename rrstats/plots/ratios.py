"""Which of a fit's estimates a forest plot shows, and on what scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError, check_alpha, listing, suggestion, warn
from rrstats.base.inference.estimates import INTERVAL

COLUMNS = ["estimate", *INTERVAL]
_CONSTANT = r"(?:^|:)(?:Intercept|const)$"


@dataclass(frozen=True)
class Shown:
    """`table` has `COLUMNS`, and `log` says that they are ratios, if that is known."""

    table: pd.DataFrame
    label: str
    log: bool | None


def of_results(results: Any, alpha: float) -> Shown:
    """The odds ratios, or the nearest thing that the family has."""
    check_alpha(alpha)
    if not all(hasattr(results, name) for name in ("params", "conf_int")):
        raise InputError(
            f"forest cannot draw a {type(results).__name__}. Give it the results of fit(), or a "
            f"DataFrame with the columns {listing(COLUMNS)}."
        )
    if not getattr(results, "converged", True):
        warn("The fit did not converge, so the plot is not to be trusted.", UserWarning)
    family = getattr(getattr(results, "model", None), "family", None)
    name, log = "Odds ratio", True
    if hasattr(results, "subtype_effects"):
        table = _exp(results.subtype_effects(alpha=alpha)[COLUMNS])
    elif hasattr(results, "measures"):
        slopes = _exp(_slopes(_coefficients(results, alpha)).filter(regex="^[ab]:", axis=0))
        table = pd.concat([slopes, results.measures(alpha=alpha).loc[["odds_ratio"], COLUMNS]])
    elif family == "poisson":
        table, name = _exp(_slopes(_coefficients(results, alpha))), "Ratio of means"
    elif family == "gaussian":
        table, name, log = _slopes(_coefficients(results, alpha)), "Coefficient", False
    elif hasattr(results, "odds_ratios"):
        table = _slopes(results.odds_ratios(alpha=alpha)[COLUMNS])
    else:
        table, name, log = _slopes(_coefficients(results, alpha)), "Coefficient", False
    if table.empty:
        raise InputError(
            "The fit has no covariates, and so no effects to draw. Add one to the formula, or "
            "give forest a table, such as results.prevalence(by=...)."
        )
    return Shown(table, f"{name} ({100 * (1 - alpha):.6g}% interval)", log)


def of_table(table: pd.DataFrame) -> Shown:
    """The numbers as they are. Limits equal factors away show ratios; a negative value, not."""
    if absent := [name for name in COLUMNS if name not in table.columns]:
        raise InputError(
            f"The table lacks {listing(absent)}. Give a table of estimates, such as "
            "results.odds_ratios()."
        )
    if table.empty:
        raise InputError("The table has no rows. Check how they were selected.")
    table = table[COLUMNS].astype(float)
    values = table.to_numpy()
    whole = values[(np.isfinite(values) & (values > 0)).all(axis=1)]
    estimate, lower, upper = np.log(whole[whole[:, 1] < whole[:, 2]]).T
    even = np.allclose(estimate - lower, upper - estimate, rtol=1e-6, atol=0)
    log = False if (values < 0).any() else True if estimate.size and even else None
    return Shown(table, "Ratio" if log else "Estimate", log)


def select(table: pd.DataFrame, terms: Any) -> pd.DataFrame:
    """The rows of these terms, in their order. A factor's name stands for all its levels."""
    names = table.index.get_level_values(0)
    positions = []
    for term in terms if pd.api.types.is_list_like(terms) else [terms]:
        found = [k for k, name in enumerate(names) if term in (name, _factor(name))]
        if not found:
            raise InputError(f"There is no term {term!r}. {suggestion(term, names.unique())}")
        positions += found
    if not positions:
        raise InputError("terms is empty. Name at least one, or leave it out for all of them.")
    return table.iloc[list(dict.fromkeys(positions))]


def _factor(name: Any) -> Any:
    return name[: name.index("[")] if isinstance(name, str) and "[" in name else name


def _coefficients(results: Any, alpha: float) -> pd.DataFrame:
    values = np.column_stack([results.params, results.conf_int(alpha)])
    names = getattr(results.params, "index", None)
    return pd.DataFrame(values, results.model.data.param_names if names is None else names, COLUMNS)


def _slopes(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table.index.astype(str).str.contains(_CONSTANT)]


def _exp(table: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return np.exp(table)
