"""Cox's partial likelihood for each subtype, with Efron's ties and no copied rows."""

import numpy as np

from benchmarks.baselines import newton


class Events:
    """One subtype's events. Everyone is in order of falling time, so a risk set is a prefix."""

    def __init__(self, falling: np.ndarray, rows: np.ndarray) -> None:
        self.rows = rows
        ends = np.searchsorted(-falling, -falling[rows], "right")
        self.ends, self.first, self.ties = np.unique(ends, return_index=True, return_counts=True)
        self.gone = (np.arange(len(rows)) - self.first.repeat(self.ties)) / self.ties.repeat(
            self.ties
        )

    def by_time(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first, axis=-1)

    def risk_sets(self, terms: np.ndarray) -> np.ndarray:
        """Each event's sums over those at risk, less Efron's share of the tied."""
        between = np.add.reduceat(terms[:, : self.ends[-1]], np.append(0, self.ends[:-1]), axis=1)
        tied = self.by_time(terms[:, self.rows]).repeat(self.ties, axis=1)
        return between.cumsum(axis=1).repeat(self.ties, axis=1) - self.gone * tied

    def exposure(self, jumps: np.ndarray, people: int) -> np.ndarray:
        """Each person's sum of the events' `jumps`, while at risk."""
        later = self.by_time(jumps)[:, ::-1].cumsum(axis=1)[:, ::-1]
        lengths = np.diff(self.ends, prepend=0, append=people)
        total = np.pad(later, ((0, 0), (0, 1))).repeat(lengths, axis=1)
        total[:, self.rows] -= self.by_time(jumps * self.gone).repeat(self.ties, axis=1)
        return total


def fit(
    time: np.ndarray, subtype: np.ndarray, x: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates and their robust errors. `subtype` is a row of `z`, or -1 if censored."""
    order = np.argsort(-time)
    time, subtype = time[order], subtype[order]
    padded = np.vstack([np.ones(len(x)), (x[order] - x.mean(axis=0)).T])
    x, events = padded[1:], [Events(time, np.flatnonzero(subtype == m)) for m in range(len(z))]

    def at(own: Events, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums = own.risk_sets(padded * (risk := np.exp(slopes @ x)))
        return risk, 1 / sums[:1], sums[1:] / sums[0]

    def by_subtype(beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores, informations = [], []
        for own, slopes in zip(events, beta, strict=True):
            risk, jumps, means = at(own, slopes)
            scores.append((x[:, own.rows] - means).sum(axis=1))
            informations.append(x * (risk * own.exposure(jumps, len(time))) @ x.T - means @ means.T)
        return np.array(scores), np.array(informations)

    theta, inverse = newton.solve(by_subtype, z, len(x), 1e-8)
    residuals = np.zeros((len(x), z.shape[1], len(time)))
    for own, contrasts in zip(events, z, strict=True):
        risk, jumps, means = at(own, theta @ contrasts)
        exposure = own.exposure(np.vstack([jumps, jumps * means]), len(time)) * risk
        each = exposure[1:] - exposure[0] * x
        each[:, own.rows] += x[:, own.rows] - (own.by_time(means) / own.ties).repeat(own.ties, 1)
        for k in np.flatnonzero(contrasts):
            residuals[:, k] += contrasts[k] * each
    return theta.ravel(), np.linalg.norm(inverse @ residuals.reshape(theta.size, -1), axis=1)
