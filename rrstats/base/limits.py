"""Sizes that are refused before the work begins. The manual's page on limits states them."""

import math
import os
import sys

from rrstats.base.errors import InputError

MOST_PARAMETERS = 8192
MOST_DRAWS = 20_000_000
MOST_CHAINS = 1024
MOST_REPLICATES = 10_000_000


def check_parameters(count: int, what: str = "The model") -> None:
    if count > MOST_PARAMETERS:
        raise InputError(
            f"{what} has {count:,} parameters or more, and the limit is {MOST_PARAMETERS:,}. "
            "Use simpler formulas, and check that no identifier is used as a factor."
        )


def too_many(name: str, value: int, most: int) -> InputError:
    return InputError(f"{name} is {value:,}, and the limit is {most:,}. Ask for fewer.")


def check_most(name: str, value: int, most: int) -> None:
    if value > most:
        raise too_many(name, value, most)


def check_memory(values: float, what: str, remedy: str) -> None:
    """Refuse work that must hold more numbers than the whole machine can."""
    if (needed := 8 * values) > (memory := _memory()):
        raise InputError(
            f"{what} would need {needed / 1e9:,.0f} GB, and there are only "
            f"{memory / 1e9:,.0f} GB. {remedy}"
        )


def _memory() -> float:
    if sys.platform == "win32":
        # It refuses an allocation that it cannot meet, so no guard is needed.
        return math.inf
    import resource

    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return physical if allowed == resource.RLIM_INFINITY else min(physical, allowed)
