"""The two decks of cards. The states are neither, b only, a only and both."""

import numpy as np

from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError
from rrstats.base.reading.reports import Reports, compressed

HAS_A = np.array([0.0, 0, 1, 1])
HAS_B = np.array([0.0, 1, 0, 1])


def simple_cards(p: float, t: float) -> tuple[Array, Array]:
    for name, share in {"p": p, "t": t}.items():
        if abs(share - 0.5) < 1e-6:
            raise InputError(
                f"With {name} = 0.5 a yes is equally likely with and without the attribute, so "
                f"the cards carry no information. Check {name}: it must differ from 0.5."
            )
    return p * HAS_A + (1 - p) * (1 - HAS_A), t * HAS_B + (1 - t) * (1 - HAS_B)


def crossed_cards(p: float, t: float) -> tuple[Array, Array]:
    if abs(p + t - 1) < 1e-6:
        raise InputError(
            f"With p + t = 1 (p = {p:g}, t = {t:g}) having both attributes looks like having "
            "neither, so the cards carry no information about them. Check p and t: their sum "
            "must differ from 1."
        )
    return p * HAS_A + (1 - p) * (1 - HAS_B), t * HAS_B + (1 - t) * (1 - HAS_A)


def card_reports(first: Array, second: Array, answers: Array) -> Reports:
    """The four pairs of answers, then the first card alone, then the second alone.

    `first` and `second` are each card's chance of a yes, in each state.
    """
    one, two = np.array([1 - first, first]), np.array([1 - second, second])
    arms = [(one[:, None] * two).reshape(4, 4), one, two]
    y, z = answers.T
    index = np.where(np.isnan(z), 4 + y, np.where(np.isnan(y), 6 + z, 2 * y + z))
    return Reports(
        compressed(np.vstack(arms)),
        indices(index),
        arm=np.repeat([0, 1, 2], [4, 2, 2]),
        state_scores=np.vstack([np.linalg.pinv(arm).T for arm in arms]),
    )


# Each gives the two cards' chances of a yes, in each state.
CARDS = {"simple": simple_cards, "crossed": crossed_cards}
