"""Average marginal effects on the probability of a yes/no outcome."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rrstats.base.arrays import Array, Rows, row_blocks
from rrstats.base.inference.estimates import Estimand, Fit, Linearised
from rrstats.base.specifying.links import ScalarLink
from rrstats.base.specifying.parameters import ParameterMap


@dataclass(eq=False)
class MarginalEffects(Estimand):
    """One for each slope of the first predictor. Their errors hold the covariates fixed."""

    parameters: ParameterMap
    link: ScalarLink
    dummy: bool

    def __post_init__(self) -> None:
        self._equation = self.parameters.predictors[0].equation
        self._slopes = ~self.parameters.is_intercept[: len(self._equation.names)]
        self.labels = np.array(self._equation.names, dtype=object)[self._slopes].tolist()

    def at(self, params: Array, share: Array, rows: Rows) -> Array:
        self.parameters.covariates.check_unchanged()
        params, x, link = params[:, : len(self._slopes)], self._equation.matrix[rows], self.link
        effects = np.empty_like(params)
        for some in row_blocks(len(params), len(share)):
            effects[some] = params[some] * (link.density(params[some] @ x.T) @ share)[:, None]
        for term, reference in self._factors(x):
            for some in row_blocks(len(params), len(share)):
                off = params[some] @ reference.T
                before = link.inverse(off)
                for j in term:
                    effects[some, j] = (link.inverse(off + params[some, j, None]) - before) @ share
        return effects[:, self._slopes]

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        weight, width, link = fit.variance.sample.weight_in(domain), len(self._slopes), self.link
        params, share = fit.coefficients.values[:width], weight / weight.sum()
        effects, x = self.at(params[None], share, slice(None))[0], self._equation.matrix
        predictor = x @ params
        gradients = np.outer(params, share * link.bend(predictor) @ x)
        gradients += share @ link.density(predictor) * np.eye(width)
        for term, reference in self._factors(x):
            off = reference @ params
            for j in term:
                on = off + params[j]
                gradients[j] = share * (link.density(on) - link.density(off)) @ reference
                gradients[j, j] = share @ link.density(on)
        undetermined = np.full(len(effects), fit.coefficients.unsettled[:width].any())
        gradients = gradients[self._slopes] @ fit.coefficients.jacobian[:width]
        return Linearised(effects, gradients, undetermined=undetermined)

    def _factors(self, x: Array) -> Iterator[tuple[list[int], Array]]:
        """Each term of 0/1 columns, and the matrix with everyone at that term's reference level."""
        for term in self._equation.terms.values() if self.dummy else ():
            if np.isin(self._equation.matrix[:, term], [0, 1]).all():
                reference = x.copy()
                reference[:, term] = 0
                yield term, reference
