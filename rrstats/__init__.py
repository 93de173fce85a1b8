"""Regression for outcomes that are not seen plainly.

The names below, and the modules `datasets` and `examples`, are the public interface. The
subpackages that hold them are not.
"""

from rrstats import datasets
from rrstats._environment import show_versions
from rrstats._version import __version__
from rrstats.base.errors import BoundaryWarning, InputError
from rrstats.logical.model import LogicalOrPrevalence
from rrstats.randomized.pair_model import RRCrossed, RRSimple
from rrstats.subtypes.model import TwoStagePolytomous

__all__ = [
    "BoundaryWarning",
    "InputError",
    "LogicalOrPrevalence",
    "RRCrossed",
    "RRSimple",
    "TwoStagePolytomous",
    "__version__",
    "datasets",
    "show_versions",
]
