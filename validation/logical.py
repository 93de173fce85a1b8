"""Simulation checks of logical outcomes: ``python -m validation.logical [study ...]``."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from rrstats import LogicalPrevalence
from validation.generate import components
from validation.runner import covers, main, run


def missing_at_random() -> None:
    """The outcome is two of a, b, c. The last two go missing by `a` and by the covariate."""
    truth = stats.norm.expect(lambda x: expit(-0.4 + 0.7 * x))
    patterns = np.array(
        [[0, 0, 0], [0, 0, 1], [0, 1, 0], [1, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0], [1, 1, 1]]
    )

    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        x = rng.normal(size=1000)
        outcome = rng.random(1000) < expit(-0.4 + 0.7 * x)
        which = np.argmax(np.outer(x, [0, 0.3, -0.3, 0.2]) + rng.gumbel(size=(1000, 4)), axis=1)
        people = pd.DataFrame(patterns[4 * outcome + which], columns=list("abc"), dtype=float)
        chance = expit(-1.5 + 1.2 * people["a"] + 0.6 * x)
        for name in "bc":
            people[name] = people[name].mask(rng.random(1000) < chance)
        results = LogicalPrevalence.from_formula(
            "a + b + c ~ x", people.assign(x=x), at_least=2
        ).fit()
        table = results.compare_estimators()
        bias = {f"{name} bias": value for name, value in (table["estimate"] - truth).items()}
        return covers(results.odds_ratios(), np.exp([-0.4, 0.7])) | covers(table, truth) | bias

    run("Two of three components, 1,000 people, missing at random", replicate)


def mcar_level() -> None:
    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        people = components(rng, 5, 1000, missing=0.2).drop(columns="x")
        statistic, df, pvalue = LogicalPrevalence(people, at_least=3).fit().test_mcar().iloc[0]
        plain = stats.chi2.sf(statistic, df)
        return {"rejected at 5%": pvalue <= 0.05, "by chi-square it would be": plain <= 0.05}

    run("test_mcar under its null: five components, 1,000 people, 20% missing", replicate)


if __name__ == "__main__":
    main(missing_at_random, mcar_level)
