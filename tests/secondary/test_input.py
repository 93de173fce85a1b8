"""Bad input is refused, or warned of, by its cause."""

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from rrstats import InputError
from tests.secondary.test_estimates import model


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampled_on": None}, "sampled_on is needed"),
        ({"sampled_on": "cases"}, "Did you mean 'case'"),
        ({"sampled_on": "age"}, "Nobody in the stratum"),
        ({"family": "gamma"}, "family cannot be"),
        ({"famly": "poisson"}, "Did you mean 'family'"),
        ({"weights": "age"}, "cannot honour weights"),
        ({"fpc": True}, "cannot honour fpc"),
        ({"formula": "visits ~ age"}, "family='poisson'"),
        ({"formula": "y + visits ~ age"}, "one outcome"),
        ({"formula": "I(visits - 1) ~ age", "family": "poisson"}, "count, but is negative"),
        ({"formula": "I(level * np.inf) ~ age", "family": "gaussian"}, "is infinite"),
        ({"formula": "I(0 * level) ~ age", "family": "gaussian"}, "same for everyone"),
        ({"population_sizes": 1500}, "must be a dict"),
        ({"population_sizes": {0: 5000}}, "lacks the stratum 1"),
        ({"population_sizes": {0: 5000, 1: 900, 2: 50}}, "2, where nobody was sampled"),
        ({"population_sizes": {0: 5000, 1: 20}}, "200 people were sampled"),
        ({"population_sizes": {0: 300, 1: 900}}, "fewer people than the data hold"),
        ({"population_sizes": {0: 5000, 1: 900, "case": 900}}, "twice"),
        ({"propensity": "age"}, "must be a formula"),
        ({"propensity": "region ~ age"}, "must be a yes/no column"),
        ({"propensity": "exposure + case ~ age"}, "one yes/no exposure"),
        ({"propensity": "I(age > 60) ~ age"}, "is 0 or 1"),
        ({"freq_weights": "age"}, "whole numbers"),
    ],
)
def test_bad_options(cohort, options, message):
    with pytest.raises(InputError, match=message):
        model(cohort, **options)


def test_bad_covariances(cohort):
    with pytest.raises(InputError, match="'two-phase', 'HC0'"):
        model(cohort).fit(cov_type="nonrobust")
    with pytest.raises(InputError, match="no cov_kwds"):
        model(cohort).fit(cov_kwds={"groups": "region"})


@pytest.mark.parametrize(("column", "message"), [("y", "was sampled"), ("age", "is left")])
def test_a_stratum_with_nobody(cohort, column, message):
    cohort.loc[cohort["case"] == 0, column] = np.nan
    with pytest.raises(InputError, match=f"Nobody in the stratum 0 of .*'case'.* {message}"):
        model(cohort)


def test_a_stratum_with_one(cohort):
    cohort.loc[[cohort.dropna().index[0], cohort["y"].isna().idxmax()], "case"] = 2
    with pytest.raises(InputError, match=r"Stratum 2 .* one sampling unit"):
        model(cohort)
    cautious, bold = (model(cohort, single_psu=way).fit().bse for way in ("center", "certainty"))
    assert (cautious > bold).all()


def test_a_sample_that_looks_like_a_cohort(cohort):
    with pytest.warns(UserWarning, match="nothing is being weighted"):
        results = model(cohort.dropna()).fit()
    assert "No outcome is missing" in str(results.summary())
    census = model(cohort.dropna(), population_sizes={0: 250, 1: 200}).fit()
    assert census.bse.equals(results.bse)


def test_a_sample_drawn_from_the_subset_alone(cohort):
    north = cohort["region"] == "north"
    with pytest.warns(UserWarning, match="Nobody outside subset was sampled"):
        model(cohort.assign(y=cohort["y"].where(north)), subset=north).fit()


def test_a_level_that_is_never_exposed(cohort):
    cohort.loc[cohort["region"] == "west", "exposure"] = 0
    with pytest.raises(InputError, match=r"is 0 or 1 in \d+ rows \(separation by 'region\[T.west"):
        model(cohort, propensity="exposure ~ region")


def test_poor_overlap_is_noted(cohort):
    cohort["exposure"] = cohort["age"] + np.random.default_rng(0).logistic(0, 3, 1500) > 60
    assert "within 0.01" in str(model(cohort, propensity="exposure ~ age").fit().summary())


def test_gaps_are_counted(cohort):
    cohort.loc[:99, "region"] = None
    cohort.loc[100:104, "case"] = np.nan
    results = model(cohort, propensity="exposure ~ region").fit()
    text, lost = " ".join(str(results.summary()).split()), cohort.loc[:99, "y"].count()
    assert "100 with missing region" in text and f"{lost} with a gap in the propensity" in text
    assert "5 with missing sampled_on" in text
    assert results.nobs == cohort.loc[105:, "y"].count()
    with pytest.raises(InputError, match="region is missing in 100 rows"):
        model(cohort, propensity="exposure ~ region", missing="raise")


def test_confounders_known_mostly_for_the_sampled(cohort):
    cohort.loc[cohort["y"].isna() & (cohort.index > 200), "age"] = np.nan
    with pytest.warns(UserWarning, match="misrepresent the cohort"):
        model(cohort, propensity="exposure ~ age").fit()


@pytest.mark.parametrize(("outcome", "family"), [("y", "binomial"), ("visits", "poisson")])
def test_separation(cohort, outcome, family):
    cohort.loc[cohort["region"] == "west", outcome] *= 0
    with pytest.warns(PerfectSeparationWarning, match=r"estimate: 'region\[T.west\]'\."):
        results = model(cohort, f"{outcome} ~ region", family=family).fit()
    assert not results.converged and results.bse.isna().tolist() == [False, False, True]
    errors = results.get_prediction({"region": ["north", "west"]}).se
    assert errors.isna().tolist() == [False, True]


@pytest.mark.parametrize("maxiter", [0, 1])
def test_a_search_cut_short(cohort, maxiter):
    with pytest.warns(ConvergenceWarning):
        assert not model(cohort).fit(maxiter=maxiter).converged
