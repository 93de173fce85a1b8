"""The statsmodels interface of the results."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.imputation import mice
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

from rrstats import InputError
from tests.studies import CROSSED, LOGICAL, PROPORTIONS


def test_classes_and_counts(family, data):
    results = family.fit(data)
    assert isinstance(results.model, LikelihoodModel)
    assert isinstance(results._results, LikelihoodModelResults)
    assert results.nobs == len(data) and results.df_resid == len(data) - len(results.params)
    assert results.df_model == sum("Intercept" not in name for name in results.params.index)
    assert_allclose(results.conf_int(0.1)[0], results.params - stats.norm.isf(0.05) * results.bse)


def test_tests_by_name(family, data):
    results = family.fit(data)
    first, last = results.params.index[[1, -1]]
    gap = results.params[first] - results.params[last]
    covariance = results.cov_params()
    variance = (
        covariance.loc[first, first] + covariance.loc[last, last] - 2 * covariance.loc[first, last]
    )
    single = results.t_test(f"{first} - {last} = 0.1")
    assert_allclose(single.tvalue, (gap - 0.1) / np.sqrt(variance))
    assert_allclose(results.wald_test(f"{first} - {last} = 0.1").pvalue, single.pvalue)
    assert single.summary_frame().shape == (1, 6) and str(results.f_test(f"{first}, {last}"))
    with pytest.raises(InputError, match="The parameters are"):
        results.t_test("height = 0")


def test_terms_are_tested_in_every_equation(data):
    results = CROSSED.fit(data, association="x")
    table = results.wald_test_terms().table
    assert table.loc[["group", "x", "b:group"], "df_constraint"].tolist() == [4, 3, 2]
    at = ["a:x", "b:x", "log_or:x"]
    expected = results.params[at] @ np.linalg.solve(
        results.cov_params().loc[at, at], results.params[at]
    )
    assert_allclose(table.loc["x", ["statistic", "pvalue"]], [expected, stats.chi2.sf(expected, 3)])
    assert "b:x" not in results.wald_test_terms(skip_single=True).table.index
    nested = LOGICAL.fit(data).wald_test_terms().table
    assert nested.loc[["group", "pattern:group"], "df_constraint"].tolist() == [2, 4]


def test_terms_under_a_design_are_f_tests(data):
    results = LOGICAL.fit(data, psu="cluster")
    row = results.wald_test_terms().table.loc["group"]
    assert_allclose(row["pvalue"], stats.f.sf(row["statistic"], 2, 11))
    assert_allclose(results.wald_test("group[T.south], group[T.west]").pvalue, row["pvalue"])
    # Twelve clusters cannot test twelve constraints.
    assert np.isnan(results.wald_test(np.eye(12)).pvalue)


def test_likelihood_ratio_test(likelihood, data):
    full, small = likelihood.fit(data), likelihood.fit(data, "x")
    statistic, pvalue, df = full.compare_lr_test(small)
    assert df == len(full.params) - len(small.params)
    assert_allclose([statistic, pvalue], [2 * (full.llf - small.llf), stats.chi2.sf(statistic, df)])
    assert_allclose(full.aic - small.aic, 2 * df - statistic)
    with pytest.raises(InputError, match="nested"):
        small.compare_lr_test(full)
    with pytest.raises(InputError, match="same rows"):
        full.compare_lr_test(likelihood.fit(data[1:], "x"))


def test_predict_for_new_rows(family, data):
    results = family.fit(data, "center(x) + np.exp(x) + group")
    new = data.loc[[4, 2, 4, 7], ["x", "group"]]
    new.iloc[1, 0] = np.nan
    predicted = results.predict(new)
    assert list(predicted.index) == [4, 2, 4, 7] and np.isnan(predicted.iloc[1]).all()
    assert_allclose(predicted.iloc[[0, 3]], results.predict().loc[[4, 7]], atol=1e-12)
    assert_allclose(results.predict(dict(new.iloc[0])).iloc[0], predicted.iloc[0])
    assert_allclose(results.model.predict(results.params, new), predicted, atol=1e-12)
    with pytest.raises(InputError, match="east"):
        results.predict(new.assign(group="east"))
    with pytest.raises(InputError, match="lack 'group'"):
        results.predict(new[["x"]])


def check_prediction_errors(results, new):
    frame = results.get_prediction(new).summary_frame()
    jacobian = approx_fprime(
        results.params.to_numpy(), lambda p: results.model.predict(p, new).ravel(), centered=True
    ).reshape(len(frame), -1)
    expected = np.sqrt(np.diag(jacobian @ results.cov_params().to_numpy() @ jacobian.T))
    assert_allclose(frame["estimate"], np.ravel(results.predict(new)))
    assert_allclose(frame["std_err"], expected, rtol=1e-6)
    assert (frame["ci_lower"] < frame["estimate"]).all() and (
        frame["estimate"] < frame["ci_upper"]
    ).all()


def test_prediction_errors_follow_the_delta_method(family, data):
    check_prediction_errors(family.fit(data.assign(x=data["x"] + 3)), data[:3])


@pytest.mark.parametrize("family", PROPORTIONS, ids=str)
def test_prediction_errors_without_covariates(family, data):
    check_prediction_errors(family.fit(data, "1", weights="weight"), data[:3])


def test_summaries_say_how_the_fit_was_made(family, data):
    data["group"] = data["group"].replace({"west": "x<y^2"})
    results = family.fit(data)
    for summary in (results.summary(), results.summary2()):
        text = summary.as_text()
        assert all(word in text for word in ("Estimator:", "Covariance:", "Rows dropped:", "x<y^2"))
        assert "x&lt;y^2" in summary.as_html() and r"x$<$y\^{}2" in summary.as_latex()
    assert results.summary().tables[0].title.startswith(("Odds ratios", "Measures", "Prevalence"))
    assert isinstance(results.summary2().tables[0], pd.DataFrame)
    assert "90%" in str(results.summary(alpha=0.1))
    with pytest.raises(InputError, match="alpha"):
        results.summary(alpha=95)


def test_summary_col_beside_a_logit(family, data):
    results = family.fit(data)
    table = summary_col([results, smf.logit("case ~ x", data).fit(disp=0)], stars=False).tables[0]
    assert table.loc[results.params.index[-1]].iloc[0] == f"{results.params.iloc[-1]:.4f}"


def test_pooling_with_mice(data):
    data = data[["true_a", "true_b", "x", "weight"]].astype(float)
    expected = LOGICAL.model.from_formula("true_a + true_b ~ x", data).fit()
    data.loc[:20, "weight"] = np.nan
    pooled = mice.MICE("true_a + true_b ~ x", LOGICAL.model, mice.MICEData(data), n_skip=0).fit(
        1, 3
    )
    assert_allclose(pooled.params, expected.params, atol=1e-8)
    assert_allclose(pooled.bse, expected.bse, atol=1e-8)
