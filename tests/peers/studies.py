"""The simulated studies that both programs fit. They use nothing of rrstats."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

SUBTYPES = pd.MultiIndex.from_product([[0, 1], [1, 2, 3]], names=["er", "grade"]).to_frame(False)


def people(rng, n):
    return pd.DataFrame({"x": rng.normal(size=n).round(2), "group": rng.integers(2, size=n)})


def flip(rng, chance):
    return rng.binomial(1, chance)


def choose(rng, chances):
    return rng.multinomial(1, chances).argmax(axis=1)


def forced(rng, trait):
    """A forced yes with chance 0.15, and a forced no with chance 0.1."""
    return flip(rng, 0.15 + 0.75 * trait)


def warner(rng, trait, p):
    return flip(rng, np.where(trait, p, 1 - p))


def binary(rng, n=1500):
    data = people(rng, n).assign(p=rng.choice([0.2, 0.9], n), school=np.arange(n) // 25)
    eta, p = data.eval("-0.4 + 0.8 * x + 0.5 * group"), data["p"]
    trait, strays = flip(rng, expit(eta)), flip(rng, np.full(n, 0.25))
    mangat = flip(rng, np.where(trait, 1, 1 - p))
    return data.assign(
        forced=forced(rng, trait),
        second=np.where(rng.random(n) < 0.2, np.nan, warner(rng, trait, 0.8)),
        crosswise=warner(rng, trait, p),
        refusing=mangat * (1 - strays),
        denying=mangat * (1 - strays * trait),
        careless=warner(rng, trait, np.where(strays, 0.5, 0.85)),
        anchor=flip(rng, np.where(strays, 0.5, 0.15)),
        unrelated=flip(rng, p * trait + (1 - p) * 0.3),
        pupil=forced(rng, flip(rng, expit(eta + rng.normal(size=n // 25)[data["school"]]))),
    )


def pairs(rng, n=1200):
    data = people(rng, n)
    a = flip(rng, expit(-0.6 + 0.6 * data["x"]))
    b = flip(rng, expit(-1 + 1.2 * a - 0.4 * data["x"]))
    p, t = rng.choice([(0.9, 0.85), (0.15, 0.2)], n).T
    follows = rng.random(n) > 0.2
    return data.assign(
        p=p,
        t=t,
        refusing_a=follows * flip(rng, p * a + (1 - p) * (1 - b)),
        refusing_b=follows * flip(rng, t * b + (1 - t) * (1 - a)),
        simple_a=warner(rng, a, 0.85),
        simple_b=warner(rng, b, 0.8),
        crossed_a=flip(rng, 0.85 * a + 0.15 * (1 - b)),
        crossed_b=flip(rng, 0.8 * b + 0.2 * (1 - a)),
    )


def questions(rng, n=1200):
    data = people(rng, n).assign(long=rng.integers(2, size=n))
    x, long = data["x"], data["long"]
    trait = flip(rng, expit(-0.4 + 0.8 * x))
    level = np.digitize(0.8 * x + rng.logistic(size=n), [-0.3, 1.1])
    amount = 20 + 3 * x + rng.normal(0, 4, n)
    scrambled = rng.normal(1.2, 0.3, n) * (amount + rng.normal(5, 2, n))
    return data.assign(
        count=rng.binomial(3, expit(-0.3 + 0.3 * x + 0.5 * trait)) + long * trait,
        other_count=rng.binomial(4, 0.4, n) + (1 - long) * trait,
        category=choose(rng, (0.75 * np.eye(3) + [0.1, 0.05, 0.1])[level]),
        scrambled=np.where(rng.random(n) < 0.3, amount, scrambled).round(1),
        unrelated=np.where(rng.random(n) < 0.7, amount, rng.normal(18, 5, n)).round(1),
        answer=forced(rng, trait),
        ill=flip(rng, expit(-0.5 + 1.1 * trait + 0.3 * x)),
        score=(1 + 1.5 * trait + 0.5 * x + rng.normal(size=n)).round(1),
    )


def logical(rng, n=1200):
    data = people(rng, n).assign(clinic=np.arange(n) % 30)
    shared = 0.6 * data["x"] + rng.normal(size=n)
    a, b, c = (flip(rng, expit(level + shared)) for level in (-0.6, -0.3, -0.1))
    # Whether b is missing depends on a, so the gaps are random but not completely so.
    lacks_b, lacks_c = rng.random(n) < 0.15 + 0.3 * a, rng.random(n) < 0.2
    return data.assign(a=a, b=np.where(lacks_b, np.nan, b), c=np.where(lacks_c, np.nan, c))


def survey(rng, n=960):
    row = np.arange(n)
    data = people(rng, n).assign(stratum=row // 160, psu=row // 20, person=row)
    trait = flip(rng, expit(-0.5 + 0.7 * data["x"] + rng.normal(0, 0.5, n // 20)[data["psu"]]))
    weight = rng.integers(10, 60, n)
    factors = rng.choice([0.3, 1.7], (n // 20, 12))[data["psu"]]
    return data.assign(
        weight=weight,
        units=20 + 5 * data["stratum"],
        members=50 + data["psu"],
        direct=trait,
        answer=forced(rng, trait),
        **{f"fay{k}": (weight * factor).round(1) for k, factor in enumerate(factors.T)},
    )


def subtype_effects(data):
    slopes = SUBTYPES.eval("0.2 + 0.4 * er + 0.15 * (grade - 1)")
    return np.outer(data["x"], slopes) + 0.3 * data[["group"]].to_numpy()


def with_subtypes(rng, data, state):
    """State 0 is a control. Each characteristic has a copy with gaps, which depend on x."""
    data = data.assign(case=np.sign(state)).join(SUBTYPES.reindex(state - 1).reset_index(drop=True))
    gaps = {name: rng.random(len(data)) < expit(-1.4 + 0.5 * data["x"]) for name in SUBTYPES}
    return data.assign(**{f"{name}_seen": data[name].mask(gap) for name, gap in gaps.items()})


def tumours(rng, n=700):
    data = people(rng, n).assign(weight=rng.integers(1, 6, n), psu=np.arange(n) % 20)
    eta = np.column_stack([np.zeros(n), subtype_effects(data) - 2.1])
    state = choose(rng, softmax(eta, axis=1))
    variants = {f"g{k}": rng.binomial(2, 0.3 + 0.015 * k * state) for k in range(3)}
    return with_subtypes(rng, data, state).assign(**variants)


def matched(rng, sets=200, size=3):
    data = people(rng, sets * size).assign(set=np.arange(sets * size) // size)
    eta = subtype_effects(data).reshape(sets, -1)
    chosen = np.eye(eta.shape[1], dtype=int)[choose(rng, softmax(eta, axis=1))]
    return with_subtypes(rng, data, chosen.reshape(sets * size, -1) @ np.arange(1, 7))


def cohort(rng, n=600):
    data = people(rng, n).assign(site=rng.integers(2, size=n), entry=rng.integers(5, size=n))
    waits = rng.exponential(np.column_stack([np.full(n, 12), 90 / np.exp(subtype_effects(data))]))
    # Whole times give ties.
    data["time"] = data["entry"] + np.ceil(waits.min(axis=1))
    data = with_subtypes(rng, data, waits.argmin(axis=1))
    return data.assign(weight=np.where(data["case"], 1, 4))


def two_phases(rng, n=2000):
    data = people(rng, n)
    data["exposure"] = flip(rng, expit(-0.5 + 0.6 * data["x"]))
    data["case"] = flip(rng, expit(-1.6 + 0.7 * data["exposure"]))
    eta = data.eval("-0.8 + 0.4 * exposure + 0.3 * x + 0.8 * case")
    outcomes = {"ill": flip(rng, expit(eta)), "visits": rng.poisson(np.exp(eta))}
    outcomes["level"] = rng.normal(eta).round(2)
    sampled = data.groupby("case").sample(250, random_state=rng).index
    return data.join(pd.DataFrame(outcomes).loc[sampled])


STUDIES = [binary, pairs, questions, logical, survey, tumours, matched, cohort, two_phases]
