"""Every model against R, on the stored studies. Neither R nor the shared folder is needed."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrstats
from rrstats.base.model import Model
from tests.peers.comparisons import COMPARISONS

FOLDER = Path(__file__).parent
NAMES = [(family, name) for family, names in COMPARISONS.items() for name in names]

# The largest absolute difference in any figure. Where a search stops short of that, the fit is
# known by the start of its stored description.
TOLERANCE = 1e-8
LOOSER = {
    # Under these links Fisher scoring converges slowly, and stops when the deviance is steady.
    "stats::glm, as a Poisson model": 1e-7,
    "stats::glm, with the device": 1e-7,
    # rrstats refits a replicate to within 1e-6 of its distance from the estimate.
    "survey::svyglm, with the device": 3e-7,
    "survey::withReplicates": 3e-7,
    # BFGS on a numerical gradient stops when the likelihood is steady.
    "stats::optim": 2e-7,
    # It stops about 1e-6 standard errors short. Asked for much less, it stalls on rounding.
    "gnm::gnm": 2e-6,
    # Its search uses no derivatives, and its Hessian is by finite differences.
    "lme4::glmer": 5e-6,
}


def stored(family):
    return json.loads((FOLDER / f"figures/{family}.json").read_text())["comparisons"]


def both_sides(family, name):
    """Each figure's name, with our values and R's."""
    comparison, theirs = COMPARISONS[family][name], stored(family)[name]
    data = pd.read_csv(FOLDER / f"data/{comparison.study}.csv.gz")
    model = comparison.model.from_formula(comparison.formula, data, **comparison.options)
    results = model.fit(**comparison.fit)
    expected = pd.DataFrame(theirs["table"]).set_index("name")
    found = comparison.table(results, data).loc[expected.index]
    sides = {column: (found[column], expected[column]) for column in expected}
    return sides | ({"llf": (results.llf, theirs["llf"])} if "llf" in theirs else {})


@pytest.mark.parametrize(("family", "name"), NAMES)
def test_a_fit_agrees_with_r(family, name):
    program = stored(family)[name]["program"]
    tolerance = next((LOOSER[start] for start in LOOSER if program.startswith(start)), TOLERANCE)
    for figure, (found, expected) in both_sides(family, name).items():
        assert_allclose(found, expected, rtol=0, atol=tolerance, equal_nan=False, err_msg=figure)


def test_every_public_model_is_compared():
    public = [getattr(rrstats, name) for name in rrstats.__all__]
    models = {each for each in public if isinstance(each, type) and issubclass(each, Model)}
    assert {COMPARISONS[family][name].model for family, name in NAMES} == models


def test_every_stored_fit_is_compared():
    families = [file.stem for file in FOLDER.glob("figures/*.json")]
    assert {(family, name) for family in families for name in stored(family)} == set(NAMES)
