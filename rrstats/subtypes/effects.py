"""The subtypes' own coefficients, as linear functions of the parameters in the caller's units."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from rrstats.base.arrays import Array
from rrstats.base.bayes.prior import Standardised, column_moments
from rrstats.base.reporting.response import Response
from rrstats.subtypes.second_stage import Contrasts
from rrstats.subtypes.study import Study


def _by_column(study: Study) -> list[tuple[int, Contrasts]]:
    """Each design column with its second stage, in the order of the slopes."""
    stage = study.stage
    return [(column, part) for term, part in stage.by_term.items() for column in stage.terms[term]]


def _loadings(study: Study, subtypes: Array) -> Array:
    """These subtypes by the slopes."""
    return np.hstack([part.written[subtypes] for _, part in _by_column(study)])


def effect_matrix(study: Study) -> sparse.csr_array:
    """The rows of `subtype_effects` by the slopes."""
    parts = [sparse.coo_array(part.written[part.known]) for _, part in _by_column(study)]
    return sparse.csr_array(sparse.block_diag(parts))


def effect_index(study: Study) -> pd.MultiIndex:
    """The rows of `subtype_effects`: each design column, with each subtype that it determines."""
    columns, found = _by_column(study), study.found
    known = [np.flatnonzero(part.known) for _, part in columns]
    levels = [pd.Index([study.equation.names[j] for j, _ in columns])]
    codes = [np.repeat(np.arange(len(known)), list(map(len, known)))]
    for given, code in zip(found.levels, found.grid[np.concatenate(known)].T, strict=True):
        # In order of appearance, as in `in_given_order`.
        position, used = pd.factorize(code)
        levels.append(pd.Index([given[k] for k in used]))
        codes.append(position)
    return pd.MultiIndex(levels, codes, names=["term", *found.names], verify_integrity=False)


def in_given_order(index: pd.MultiIndex) -> pd.MultiIndex:
    """Levels in order of appearance, so that pandas sees the index as sorted, and slices it."""
    parts = [pd.factorize(index.get_level_values(k)) for k in range(index.nlevels)]
    return pd.MultiIndex(
        [levels for _, levels in parts], [codes for codes, _ in parts], names=index.names
    )


def response(study: Study, subtypes: Array, intercepts: bool) -> Response:
    """With `intercepts` these subtypes' shares among cases, and else their log odds ratios."""
    loadings, covariate = sparse.coo_array(_loadings(study, subtypes)), 1 + study.stage.column
    if intercepts:
        loadings = sparse.hstack([sparse.eye_array(len(subtypes)), loadings])
        covariate = np.append(np.zeros(len(subtypes), dtype=int), covariate)
    link = "softmax" if intercepts else "identity"
    return Response.of([study.equation], link, loadings, covariate, study.found.labels(subtypes))


def standardised(study: Study, subtypes: Array) -> Standardised:
    """The intercepts at the covariates' means, and the slopes per deviation.

    A trend takes its prior in the second stage's orthogonal basis. In calendar years, a prior on
    the effect in the year 0 would otherwise flatten the trend.
    """
    people, count = study.sample.people, len(subtypes)
    mean, deviation = column_moments(study.equation.matrix, people)
    slopes = [
        deviation[j] * (np.eye(len(part.names)) if part.change is None else linalg.inv(part.change))
        for j, part in _by_column(study)
    ]
    matrix = linalg.block_diag(np.eye(count), *slopes)
    matrix[:count, count:] = _loadings(study, subtypes) * mean[study.stage.column]
    # Centred at zero, many intercepts together would pull the slopes.
    level = np.log(people[study.is_case].sum() / (people[~study.is_case].sum() * count))
    return Standardised(
        matrix,
        np.where(np.arange(len(matrix)) < count, level, 0),
        f"0; for the intercepts, log(cases / (controls x subtypes)) = {level:.3f}",
    )
