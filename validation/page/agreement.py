"""Fit the real data sets, and compare with other programs' results."""

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rrstats
from rrstats.devices import Crosswise, Direct, Forced
from validation.page.cells import table

Comparison = tuple[str, Any, Any]
_DATA = {
    "outbreak.csv": "Food-poisoning outbreak",
    "nwtco.csv": "Wilms tumour",
    "nwtco_case_control.csv": "Wilms tumour, case-control",
    "top_example.csv": "TOP's simulated study",
    "nigeria.csv": "Armed groups in Nigeria",
    "plagiarism.csv": "Student plagiarism",
    "nhanes_hypertension.csv": "NHANES hypertension",
    "nhanes_metsyn.csv": "NHANES metabolic syndrome",
}
_PROGRAMS = {
    "pcl": "An independent NumPy fit",
    "mle": "R TOP 1.0.8",
    "unstructured": "R VGAM 1.1.7",
    "nigeria": "R RRreg 0.7.5 and rr 1.4.2",
    "plagiarism": "R GLMMRR 0.6.0",
    "nhanes": "R cat 0.0-9",
    "nwtco": "R survey 4.1-1 and sandwich 3.0-2",
}


def render() -> str:
    folder = Path(os.environ.get("RRSTATS_SHARED", Path(__file__).parents[3] / "shared"))
    if not (folder / "reference").is_dir():
        return "Skipped: the reference folder is absent. Set `RRSTATS_SHARED` to it."
    rows = []
    for family in (subtypes, randomized, logical, secondary):
        file = folder / "reference" / f"{family.__name__}.json"
        for name, entry in json.loads(file.read_text("utf-8")).items():
            if "data" not in entry:
                continue
            program = _PROGRAMS[name.split("_")[0]]
            with warnings.catch_warnings(action="ignore", category=rrstats.BoundaryWarning):
                found = list(family(name, entry, pd.read_csv(folder / "data" / entry["data"])))
            for model, ours, theirs in found:
                gaps = np.abs(np.subtract(ours, theirs)).reshape(-1, 2).max(axis=0)
                rows.append([model, _DATA[entry["data"]], program, *(f"{g:.0e}" for g in gaps)])
    return table(["Model", "Data", "Program", "Estimates", "Standard errors"], rows)


def _pairs(results: Any, expected: dict[str, list[float]]) -> tuple[Any, Any]:
    ours = [[results.params[name], results.bse[name]] for name in expected]
    return ours, list(expected.values())


def subtypes(name: str, entry: dict[str, Any], data: pd.DataFrame) -> Iterator[Comparison]:
    estimator = "pcl" if name.startswith("pcl") else "mle"
    options = {key: entry[key] for key in ("characteristics", "second_stage")}
    results = rrstats.TwoStagePolytomous.from_formula(
        entry["formula"], data, estimator=estimator, **options
    ).fit(cov_type="pcl" if estimator == "pcl" else None)
    if "params" in entry:
        gaps = ", missing characteristics" * ("missing" in name)
        yield f"Subtypes by {estimator.upper()}{gaps}", *_pairs(results, entry["params"])
        return
    effects = results.subtype_effects()
    keys = ["{}[{:g}/{:g}]".format(*key) for key in effects.index]
    ours = effects[["estimate", "std_err"]].to_numpy()
    yield "Subtypes, unstructured", ours, [entry["effects"][key] for key in keys]


def randomized(name: str, entry: dict[str, Any], data: pd.DataFrame) -> Iterator[Comparison]:
    options: dict[str, Any] = {"device": Forced(yes=1 / 6, no=1 / 6)}
    if name != "nigeria":
        options = {"device": {"DQ": Direct(), "Crosswise": Crosswise(0.25)}, "device_by": "RRmodel"}
    link = entry.get("link", "logit")
    results = rrstats.RRBinary.from_formula(entry["formula"], data, link=link, **options).fit()
    yield f"`RRBinary`, {link}", *_pairs(results, entry["params"])


def logical(name: str, entry: dict[str, Any], data: pd.DataFrame) -> Iterator[Comparison]:
    model = rrstats.LogicalPrevalence(data[entry["components"]], at_least=entry["at_least"])
    yield "`LogicalPrevalence`", model.fit().prevalence().to_numpy()[0, :2], entry["mle"]


def secondary(name: str, entry: dict[str, Any], data: pd.DataFrame) -> Iterator[Comparison]:
    for key, label in {"weighted": "", "doubly_weighted": ", two weights"}.items():
        analysis = entry[key]
        model = rrstats.SecondaryOutcome.from_formula(
            analysis["formula"],
            data,
            sampled_on=entry["sampled_on"],
            propensity=analysis.get("propensity"),
        )
        two_phase = _pairs(model.fit(), analysis["two_phase"])
        robust = _pairs(model.fit(cov_type="HC0"), analysis["HC0"])
        yield f"`SecondaryOutcome`{label}", two_phase[0] + robust[0], two_phase[1] + robust[1]
