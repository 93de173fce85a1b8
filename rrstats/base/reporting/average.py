"""The estimated probabilities of some events, from which the measures are worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from rrstats.base.arrays import Array, indices
from rrstats.base.fitting.fits import CellFit, Fit
from rrstats.base.fitting.reports import Reports, compressed
from rrstats.base.storage.stored_fit import cells_at, outline, record_search


@dataclass(frozen=True)
class Average:
    """The probabilities of some events that partition the states, averaged over some rows.

    `share` is each row's part in the average. `spread` is the part of `covariance` that comes
    from having sampled the covariates. `on_edge` says that Wald intervals are unfit for them.
    """

    fit: Fit
    events: Array
    share: Array | None
    chances: Array
    covariance: Array
    spread: Array
    on_edge: bool

    def single(self, event: int) -> "Average":
        """The same for two events: all the others, and this one."""
        merge = np.zeros((2, len(self.events)))
        merge[0], merge[:, event] = 1, (0, 1)
        return replace(
            self,
            events=merge @ self.events,
            chances=merge @ self.chances,
            covariance=merge @ self.covariance @ merge.T,
            spread=merge @ self.spread @ merge.T,
        )

    def state(self) -> dict[str, Any]:
        """Without the rows. A fit of cells keeps its counts of answers, for profile intervals."""
        fit, counts = self.fit, None
        if isinstance(fit, CellFit):
            counts = {
                "chances": sparse.csr_array(fit.table),
                "counts": fit.counts,
                "cells": fit.point,
                "device": fit.reports.channel is not None,
            }
        return {
            "search": record_search(fit),
            "reports": counts,
            "events": self.events,
            "chances": self.chances,
            "covariance": self.covariance,
            "spread": self.spread,
            "on edge": self.on_edge,
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> "Average":
        fit = outline(state["search"])
        if (given := state["reports"]) is not None:
            lines = indices(np.arange(len(given["counts"])))
            channel = np.zeros_like(lines) if given["device"] else None
            reports = Reports(compressed(given["chances"]), lines, channel)
            fit = cells_at(reports, given["counts"], given["cells"], state["search"])
        values = (state[name] for name in ("chances", "covariance", "spread", "on edge"))
        return cls(fit, state["events"], None, *values)
