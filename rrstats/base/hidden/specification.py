"""A model whose rows are incomplete reports of a hidden state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rrstats.base.arrays import Array, row_blocks
from rrstats.base.hidden.shares import Shares
from rrstats.base.inference.estimands import Coefficients
from rrstats.base.solving.maximum import CellMaximum, Maximum
from rrstats.base.solving.search import Search
from rrstats.base.specifying.hidden_state import HiddenObjective
from rrstats.base.specifying.specification import Specification


@dataclass(frozen=True, kw_only=True, eq=False)
class HiddenSpecification(Specification):
    """Without covariates it is fitted in the states' probabilities, so that an edge is exact.

    Attributes
    ----------
    shares
        What the main table is about. It is also the quantity ``"shares"``.
    params_at
        The intercepts that give some probabilities of the states, and their gradients. One that
        an edge leaves undefined is NaN.
    """

    objective: HiddenObjective
    shares: Shares
    params_at: Callable[[Array], tuple[Array, Any]]

    def default_start(self) -> Array:
        """The fit without covariates, moved a little off any edge."""
        marginal = CellMaximum(self.objective.reports, self.sample.weight)
        self.shares.check_identified(marginal)
        logits = self.params_at(0.98 * marginal.point + 0.02 / len(marginal.point))[0]
        # `params_at` follows the order of the parameters, and not that of the link.
        order = [part.position for part in self.parameters.predictors]
        at = self.parameters.intercepts[[k if own is None else own for k, own in enumerate(order)]]
        start = np.zeros(len(self.parameters.names))
        start[at[at >= 0]] = logits[at >= 0]
        return start

    def maximize(self, start: Array | None, search: Search) -> Maximum:
        objective = self.objective
        if not objective.covariates.intercept_only:
            return super().maximize(start, search)
        cells, steps, taken = None, search.maxiter, 0
        if start is not None or search.method != "newton":
            start = np.zeros(len(self.parameters.names)) if start is None else start
            start, steps, taken = search.approach(objective, start, self.sample.nobs)
            cells = objective.state_probabilities(start, objective.covariates.x[:, :1])[0]
        best = CellMaximum(objective.reports, self.sample.weight, cells, steps)
        best.iterations += taken
        if search.disp:
            print(f"Iteration {best.iterations}: log-likelihood {best.loglike:.8f}")
        self.shares.check_identified(best)
        return best

    def coefficients(self, maximum: Maximum) -> Coefficients:
        if not isinstance(maximum, CellMaximum):
            return super().coefficients(maximum)
        params, jacobian = self.params_at(maximum.point)
        unsettled = ~np.isfinite(params)
        unsettled |= maximum.undetermined(jacobian) & (self.parameters.roles == "nuisance")
        params = np.where(np.isnan(params), 0, params)
        return Coefficients(params, jacobian, unsettled, np.zeros_like(unsettled))

    def given_reports(self, point: Array, cells: bool = False) -> Array:
        """Each fitted row's predictions given its own report, from parameters or from `cells`."""
        objective, reports = self.objective, self.objective.reports
        events = self.shares.events[-self.response.outputs :]
        values = np.empty((len(reports.index), len(events)))
        for rows in row_blocks(len(values), reports.states):
            prior = point
            if not cells:
                prior = objective.state_probabilities(point, objective.covariates.rows(rows))
            values[rows] = np.minimum(reports.posterior(prior, rows) @ events.T, 1)
        return values

    def _same_mechanism(self, other: Any) -> bool:
        ours, theirs = self.objective.likelihood, other.objective.likelihood
        same_chances = np.array_equal(np.sort(ours.table.data), np.sort(theirs.table.data))
        return ours.link == theirs.link and same_chances


H = TypeVar("H", bound=HiddenSpecification)
