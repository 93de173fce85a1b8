"""The odds ratios that a paper shows, whether from a fit or from a posterior."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rrstats.base.averaging.curves import Curve, curve_table
from rrstats.base.errors import InputError, check_alpha, check_choice
from rrstats.base.fitting.state import FitState
from rrstats.base.indexes import index_of, product_of
from rrstats.base.inference.estimates import Linear
from rrstats.base.inference.tables import tabulate
from rrstats.base.reading.counterfactual import Counterfactual
from rrstats.base.reporting.fitted import Fitted
from rrstats.subtypes.by_characteristic import MIXES
from rrstats.subtypes.case_only import CASE_ONLY, NO_CONTROLS
from rrstats.subtypes.effects import by_column


class SubtypeRatios(Fitted):
    """After `TwoStageCox`, every odds ratio here is a hazard ratio."""

    _ratio = "Odds ratio"

    @property
    def _cases_only(self) -> bool:
        return self._state.model.estimator == CASE_ONLY

    def characteristic_effects(self, over: str = "cases", *, alpha: float = 0.05) -> pd.DataFrame:
        """Each covariate's odds ratio for disease at each level of each characteristic.

        The subtypes' log odds ratios are averaged over the other characteristics, with the same
        weights at every level. So ER-positive and ER-negative disease are compared at one mix of
        grades.

        Parameters
        ----------
        over : {"cases", "equal"}
            The mix: that of the cases with every characteristic known, or an even one.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        DataFrame
            Indexed by term, characteristic and level, with `pvalue`. A fit also has
            `heterogeneity_pvalue`: the Wald test that the levels share one odds ratio.

        Examples
        --------
        >>> from rrstats import TwoStagePolytomous, datasets
        >>> results = TwoStagePolytomous.from_formula(
        ...     "case ~ bmi", datasets.subtype_study(), characteristics=["er", "grade"]
        ... ).fit()
        >>> results.characteristic_effects().loc["bmi", "er"]["estimate"].round(2).to_dict()
        {'negative': 0.99, 'positive': 1.09}
        """
        check_choice("over", over, MIXES)
        found = self._state.estimate(f"effects over {over}")
        table = tabulate(found.exponentiated(), alpha).assign(pvalue=found.pvalues())
        if isinstance(self._state, FitState):
            tests = self._state.table(f"heterogeneity over {over}")
            table["heterogeneity_pvalue"] = tests["heterogeneity_pvalue"].to_numpy()
        return table

    def effect_curve(
        self, variable: str, at: Any = None, *, reference: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Each subtype's odds ratio along one variable. `plots.curve` draws it.

        Parameters
        ----------
        variable : str
            A column of the data that the formula uses, in any number of terms.
        at : list or dict, optional
            Its values: by default 50, from its 1st to its 99th percentile. A dict may give values
            to the variables that it interacts with too.
        reference : float or level
            The value to compare with. A case-control sample gives no prevalence, so it is needed.
        alpha : float
            One minus the intervals' coverage. They are pointwise.

        Returns
        -------
        DataFrame
            Indexed by any other variables of `at`, the characteristics, and then `variable`.
        """
        check_alpha(alpha)
        if self._cases_only:
            raise InputError(f"effect_curve {NO_CONTROLS}")
        specification = self._state.model.specification
        study, sample = specification.study, specification.sample
        study.covariates.check_unchanged()
        curve = Curve.read(Counterfactual(sample, study.equation), sample.people, variable, at)
        if reference is None:
            raise InputError(
                f"This model gives {self._ratio.lower()}s, and no prevalence. Give reference=, the "
                f"value of {variable!r} to compare with."
            )
        contrasts, parts, found = curve.contrasts(reference), by_column(study), study.found
        known = [part.known | ~contrasts[:, j].any() for j, part in parts]
        subtypes = np.flatnonzero(np.all(known, axis=0))
        blocks = [
            sparse.kron(sparse.coo_array(contrasts[:, [j]]), part.written[subtypes])
            for j, part in parts
        ]
        count = len(contrasts) * len(subtypes)
        intercepts = sparse.coo_array((count, int(self._state.model.is_intercept.sum())))
        weights = sparse.csr_array(sparse.hstack([intercepts, *blocks]))
        # From subtypes within points, to the variable within subtypes.
        shape = -1, len(curve.choices[variable]), len(subtypes)
        order = np.arange(count).reshape(shape).transpose(0, 2, 1).ravel()
        index = product_of(curve.index, index_of(found.levels, found.grid[subtypes].T, found.names))
        levels, own = list(range(index.nlevels)), curve.index.nlevels - 1
        index = index[order].reorder_levels([*levels[:own], *levels[own + 1 :], own])
        ratios = self._state.evaluate(Linear(weights[order])).exponentiated()
        return curve_table(tabulate(ratios, alpha), index, self._ratio)
