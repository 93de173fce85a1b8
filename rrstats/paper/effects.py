"""Which of a fit's estimates a paper shows, and on what scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_alpha, listing
from rrstats.base.fitting.posterior import PosteriorState
from rrstats.base.fitting.state import FitState
from rrstats.base.inference.estimates import Draws
from rrstats.base.inference.hypotheses import selection
from rrstats.base.inference.tables import INTERVAL
from rrstats.base.reporting.fitted import state_of
from rrstats.paper.rows import Row, Word, Words, from_name, joined, level_word
from rrstats.paper.term_rows import Slot, slots_of
from rrstats.subtypes.case_only import CASE_ONLY

COLUMNS = ["estimate", *INTERVAL]
# Each with what a narrow heading calls it.
RATIOS = {"Odds ratio": "OR", "Hazard ratio": "HR"}
_MEASURES = dict.fromkeys(["logit", "bivariate", "multinomial", "ordinal"], "Odds ratio")
_MEASURES["log"] = "Ratio of means"
# An index level of these names is understood without its name.
EVIDENT = (None, "term", "measure", "characteristic", "level")


@dataclass(frozen=True)
class Effects:
    """Rows of one `measure`. They are ratios if `log`."""

    rows: list[Row]
    measure: str
    log: bool


def check_results(results: Any, user: str) -> None:
    if not all(hasattr(results, name) for name in ("params", "conf_int")):
        raise InputError(
            f"{user} cannot show a {type(results).__name__}. Give it the results of fit(), or a "
            f"DataFrame with the columns {listing(COLUMNS)}."
        )


def check_table(table: pd.DataFrame) -> None:
    if absent := [name for name in COLUMNS if name not in table.columns]:
        raise InputError(
            f"The table lacks {listing(absent)}. Give a table of estimates, such as "
            "results.odds_ratios()."
        )
    if table.empty:
        raise InputError("The table has no rows. Check how they were selected.")


def of_results(results: Any, alpha: float) -> Effects:
    """The odds ratios, or the nearest thing that the family has."""
    check_alpha(alpha)
    if (state := state_of(results)) is None:
        found = Effects(_by_name(results, alpha), "Coefficient", False)
    elif state.model.estimator == CASE_ONLY:
        rows = _by_name(results, alpha, ~state.model.is_intercept)
        with np.errstate(over="ignore"):
            rows = [replace(row, values=np.exp(row.values).tolist()) for row in rows]
        found = Effects(rows, subtype_ratio(results), True)
    elif hasattr(results, "characteristic_effects"):
        found = Effects(_by_characteristic(results, state, alpha), subtype_ratio(results), True)
    else:
        found = _by_term(results, state, alpha)
    if not found.rows:
        raise InputError(
            "The fit has no covariates, and so no effects to show. Add one to the formula, or "
            "give a table, such as results.prevalence(by=...)."
        )
    return found


def slots_for(state: FitState | PosteriorState, recode: bool = True) -> list[Slot]:
    """Those of the model's own equation, without its constant."""
    model, equation = state.model, state.model.response.equations[0]
    shown = ~model.is_intercept[: len(equation.names)]
    if not recode or model.response.link == "ordinal":
        shown = np.ones(len(equation.names), dtype=bool)
        for term, span in equation.terms.items():
            shown[span] = term in model.terms
    return slots_of(equation, shown, recode)


def _by_term(results: Any, state: FitState | PosteriorState, alpha: float) -> Effects:
    response, slots = state.model.response, slots_for(state)
    log, rows = response.link in _MEASURES, []
    table = _coefficients(results, state, alpha)
    margins = {"a": " (A)", "b": " (B)"} if response.link == "bivariate" else {"": ""}
    if response.link == "multinomial":
        first, *others = response.labels or []
        margins = {str(each): f" ({each} against {first})" for each in others}
    columns, at = response.equations[0].names, results.model.data.param_names.index
    for prefix, suffix in margins.items():
        for slot in slots:
            span = [at(f"{prefix}:" * bool(prefix) + columns[j]) for j in slot.span]
            row = _filled(results, state, replace(slot, span=span), table, alpha)
            with np.errstate(over="ignore"):
                row = replace(row, values=np.exp(row.values).tolist()) if log else row
            if prefix:
                names = (row.key[0], *row.names, *(f"{prefix}:{name}" for name in row.names))
                row = replace(row, variable=(*row.variable, Word(suffix, fixed=True)), names=names)
            rows.append(row)
    if response.link == "bivariate":
        values = results.measures(alpha=alpha).loc["odds_ratio", COLUMNS].tolist()
        tested = isinstance(state, FitState) and state.converged
        pvalue = results.test_independence()["pvalue"].iloc[0] if tested else np.nan
        rows.append(Row((Word("A with B"),), (), values, pvalue=pvalue, names=("odds_ratio",)))
    return Effects(rows, _MEASURES.get(response.link, "Coefficient"), log)


def _coefficients(results: Any, state: FitState | PosteriorState, alpha: float) -> Array:
    """Parameters by their estimate, limits and p-value. A posterior gives its medians."""
    centre = results.params if isinstance(state, FitState) else np.median(state.draws, axis=0)
    return np.column_stack([centre, results.conf_int(alpha), results.pvalues])


def _filled(
    results: Any, state: FitState | PosteriorState, slot: Slot, table: Array, alpha: float
) -> Row:
    row, picked = slot.row, selection(slot.span, len(table))
    if row.kind == "reference":
        return replace(row, values=(0, 0, 0))
    if isinstance(state, FitState) and state.unsettled[slot.span][_used(slot)].any():
        row = replace(row, kind="separated")
    if slot.row.kind == "spline":
        return replace(row, pvalue=_joint_pvalue(results, picked))
    if slot.contrast is None:
        *values, pvalue = table[slot.span[0]]
    elif isinstance(state, FitState):
        test = results.t_test(slot.contrast @ picked)
        values, pvalue = [*test.effect, *test.conf_int(alpha)[0]], test.pvalue
    else:
        draws = state.draws @ (slot.contrast @ picked)[:, None]
        values = np.quantile(draws, [0.5, alpha / 2, 1 - alpha / 2]).tolist()
        pvalue = Draws(draws).pvalues()
    return replace(row, values=values, pvalue=float(np.ravel(pvalue)[0]))


def _used(slot: Slot) -> Any:
    return slice(None) if slot.contrast is None else slot.contrast != 0


def _joint_pvalue(results: Any, picked: Array) -> float:
    fitted = isinstance(state_of(results), FitState)
    return float(results.wald_test(picked).pvalue) if fitted else np.nan


def _by_characteristic(results: Any, state: FitState | PosteriorState, alpha: float) -> list[Row]:
    table, rows = results.characteristic_effects(alpha=alpha), []
    names, terms = state.model.response.equations[0].names, state.model.terms
    for slot in slots_for(state, recode=False):
        row = slot.row
        if row.kind == "reference":
            rows.append(replace(row, values=(1, 1, 1)))
        elif row.kind == "spline":
            at = terms[next(name for name in row.names[::-1] if name in terms)]
            rows.append(
                replace(row, pvalue=_joint_pvalue(results, selection(at, len(state.params))))
            )
        else:
            own = table[table.index.get_level_values(0) == names[slot.span[0]]]
            for (_, name, level), line in own.iterrows():
                disease = Word(name), Word(": ", fixed=True), level_word(name, level)
                rows.append(
                    replace(
                        row,
                        level=joined([row.level, disease], ", "),
                        values=line[COLUMNS].tolist(),
                        kind="separated" if np.isnan(line["std_err"]) else "estimate",
                        pvalue=line["pvalue"],
                        heterogeneity=line.get("heterogeneity_pvalue"),
                    )
                )
    return rows


def subtype_ratio(results: Any) -> str:
    if getattr(results.model, "estimator", None) == "case-only":
        return "Ratio of odds ratios"
    return "Hazard ratio" if hasattr(results, "hazard_ratios") else "Odds ratio"


def _by_name(results: Any, alpha: float, shown: Any = True) -> list[Row]:
    """As the parameters stand, which is all that another package's results allow."""
    names = getattr(results.params, "index", None)
    names = results.model.data.param_names if names is None else names
    values = np.column_stack([results.params, results.conf_int(alpha)])
    pvalues = np.asarray(getattr(results, "pvalues", np.full(len(values), np.nan)))
    return [
        Row(
            *from_name(name),
            line.tolist(),
            pvalue=pvalue,
            names=(name, str(name).partition("[")[0]),
        )
        for name, line, pvalue, kept in zip(
            names, values, pvalues, np.broadcast_to(shown, len(values)), strict=True
        )
        if kept and str(name).rpartition(":")[2] not in ("Intercept", "const")
    ]


def of_table(table: pd.DataFrame) -> list[Row]:
    """Its numbers as they are. One named level of the index is a variable with its levels."""
    check_table(table)
    names, rows = table.index.names, []
    extra = table.reindex(columns=["pvalue", "heterogeneity_pvalue"]).to_numpy(float)
    for label, line, (pvalue, varies) in zip(
        table.index, table[COLUMNS].to_numpy(float), extra, strict=True
    ):
        values = label if len(names) > 1 else (label,)
        parts = [_labelled(name, value) for name, value in zip(names, values, strict=True)]
        variable, level = parts[0], joined(parts[1:], ", ")
        if len(names) == 1 and names[0] not in EVIDENT:
            variable, level = parts[0][:1], parts[0][2:]
        row = Row(variable, level, line.tolist(), pvalue=pvalue, names=(values[0],))
        if "heterogeneity_pvalue" in table:
            row = replace(row, heterogeneity=varies)
        is_reference = table.attrs.get("measure") in RATIOS and (line == 1).all()
        rows.append(replace(row, kind="reference") if is_reference else row)
    return rows


def _labelled(name: Any, value: Any) -> Words:
    if name in EVIDENT:
        return (Word(str(value)),)
    short = float(f"{value:.6g}") if isinstance(value, float) and value % 1 else value
    return Word(str(name)), Word(": ", fixed=True), level_word(str(name), short)
