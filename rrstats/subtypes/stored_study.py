"""The characteristics and the second stages as a saved file holds them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.reading.source import Source
from rrstats.subtypes.second_stage import Evaluated
from rrstats.subtypes.study import Study


def record_study(study: Study) -> dict[str, Any]:
    found = study.found
    return {
        "cases": np.flatnonzero(study.sample.keep)[study.is_case],
        "characteristics": [
            {
                "name": name,
                "levels": found.levels[k],
                "categorical": found.categorical[k],
                "ordered": found.ordered[k],
                "codes": found.codes[:, k],
            }
            for k, name in enumerate(found.names)
        ],
        # A formula may call the caller's own functions, so its columns are saved too.
        "second stages": {
            term: {
                "wording": str(part.wording),
                "matrix": part.written,
                "names": part.names,
                "terms": part.terms,
            }
            for term, part in study.stage.by_term.items()
        },
    }


def study_arguments(record: Mapping[str, Any], source: Source) -> dict[str, Any]:
    """The constructor's `characteristics` and `second_stage`."""
    table, stages = {}, {}
    for each in record["characteristics"]:
        codes = np.full(len(source.frame), -1)
        codes[record["cases"]] = each["codes"]
        if each["categorical"]:
            column = pd.Categorical.from_codes(codes, each["levels"], ordered=each["ordered"])
        else:
            column = np.fromiter([*each["levels"], np.nan], dtype=object)[codes]
        table[each["name"]] = column
    for term, each in record["second stages"].items():
        stages[term] = Evaluated(each["wording"])
        stages[term].design = each["matrix"], each["names"], each["terms"]
    return {"characteristics": pd.DataFrame(table, source.frame.index), "second_stage": stages}
