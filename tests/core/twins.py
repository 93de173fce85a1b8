"""The kernels in plain NumPy, written from the definitions, with the kernels' names.

Derivatives of the hidden-state links are taken numerically (a complex step, then a central
difference), so they share no algebra with the compiled code.
"""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr, softmax


def risk_set_sums(x, weight, beta):
    log_risk = beta @ x + np.log(weight)
    share = softmax(log_risk, axis=1)
    mean = share @ x.T
    spread = [np.atleast_2d(np.cov(x, aweights=row, bias=True)) for row in share]
    return logsumexp(log_risk, axis=1), mean, np.array(spread)


def pcl_derivatives(x, weight, subtype, beta, log_total, mean, spread):
    loglike, score, information = 0.0, np.zeros_like(beta), np.zeros_like(spread)
    exposure = np.zeros(len(beta))
    for case, w, m in zip(x.T, weight, subtype, strict=True):
        log_own = case @ beta[m] - np.logaddexp(case @ beta[m], log_total[m])
        own = np.exp(log_own)
        first = own * case + (1 - own) * mean[m]
        second = own * np.outer(case, case) + (1 - own) * (spread[m] + np.outer(mean[m], mean[m]))
        loglike += w * log_own
        score[m] += w * (case - first)
        information[m] += w * (second - np.outer(first, first))
        exposure[m] += w * (1 - own)
    return loglike, score, information, exposure


def control_influence(x, weight, beta, log_total, mean, cases, contrasts, contrast, covariate):
    z = contrasts.toarray()
    terms = []
    for control in x.T:
        share = cases * np.exp(beta @ control - log_total)
        terms.append((z @ (share[:, None] * (control - mean)))[contrast, covariate])
    return np.einsum("j,ja,jb->ab", weight, terms, terms)


def pooled_influence(x, weight, beta, log_total, mean, cases, contrasts, contrast, covariate):
    z, total = contrasts.toarray(), 0
    for person, people in zip(x.T, weight, strict=True):
        share = np.exp(beta @ person - log_total)
        term = (z @ ((cases * share / (1 + share))[:, None] * (person - mean)))[contrast, covariate]
        total += people / (1 + cases @ share) * np.outer(term, term)
    return total


def _logistic(u):
    return 1 / (1 + np.exp(-u))


def _softmax(u):
    return np.exp(u) / np.exp(u).sum(axis=0)


def state_probabilities(link, split, u):
    if link == "softmax":
        return _softmax(u)
    if link == "nested":
        zero, yes = np.zeros_like(u[:1]), _logistic(u[-1])
        lower, upper = np.vstack([zero, u[: split - 1]]), np.vstack([zero, u[split - 1 : -1]])
        return np.vstack([(1 - yes) * _softmax(lower), yes * _softmax(upper)])
    if link == "bivariate":
        a, b, psi = _logistic(u[0]), _logistic(u[1]), np.exp(u[2])
        middle = 1 + (a + b) * (psi - 1)
        both = 2 * psi * a * b / (middle + np.sqrt(middle**2 - 4 * psi * (psi - 1) * a * b))
        return np.array([1 - a - b + both, b - both, a - both, both])
    yes = {"logit": _logistic, "probit": ndtr, "cloglog": lambda v: 1 - np.exp(-np.exp(v))}[link]
    return np.array([1 - yes(u[0]), yes(u[0])])


def row_terms(link, split, x, coef, reports, report):
    def likelihood(u):
        return (reports.toarray()[report].T * state_probabilities(link, split, u)).sum(axis=0)

    u = coef @ x
    slope = [np.log(likelihood(u + 1e-30j * e[:, None])).imag / 1e-30 for e in np.eye(len(u))]
    return likelihood(u), state_probabilities(link, split, u), np.array(slope)


def row_curvature(link, split, x, coef, reports, report):
    def slope(u):
        return row_terms(link, split, u, np.eye(len(u)), reports, report)[2]

    u, steps = coef @ x, 1e-5 * np.eye(len(coef))[:, :, None]
    return np.array([(slope(u + step) - slope(u - step)) / 2e-5 for step in steps])


def loglike_score(link, split, x, weight, coef, reports, report):
    likelihood, _, slope = row_terms(link, split, x, coef, reports, report)
    return weight @ np.log(likelihood), (slope * weight) @ x.T


def hessian_along(directions, link, split, x, weight, coef, reports, report):
    """The Hessian in parameters that each move `coef` in one of the directions."""

    def score(at):
        gradient = loglike_score(link, split, x, weight, at, reports, report)[1]
        return np.einsum("jec,ec->j", directions, gradient)

    return np.array([(score(coef + 1e-5 * d) - score(coef - 1e-5 * d)) / 2e-5 for d in directions])


def column_summary(matrix):
    return matrix.mean(axis=0), matrix.min(axis=0), matrix.max(axis=0)


def standardize(matrix, order, centre, scale, line, out):
    scaled = (matrix[slice(None) if order is None else order] - centre) / scale
    out[line[line >= 0]] = scaled.T[line >= 0]
    with_ones = np.column_stack([np.ones(len(scaled)), scaled])
    return with_ones.T @ with_ones


def whole_number_codes(values):
    return pd.factorize(values, sort=True)


def sort_by_group(group, groups, weight):
    order = np.argsort(group, kind="stable")
    return order, np.bincount(group, minlength=groups), np.bincount(group, weight, groups)


def as_written(values):
    def one(value):
        if value == 16.0**-65:
            return 0.0
        decimals = [float(f"{value:.{digits}g}") for digits in (6, 7)]
        single = 1e-15 < abs(value) < 1e6 and value % 1 and float(np.float32(value)) == value
        return next((d for d in decimals if single and float(np.float32(d)) == value), value)

    return np.array([one(value) for value in values.tolist()])
