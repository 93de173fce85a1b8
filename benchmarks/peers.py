"""Each whole fit beside its peer: building the model, fitting it, and its standard errors."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import LogisticRegression

from benchmarks import data, harness
from benchmarks.baselines import pcl as numpy_pcl
from rrstats import LogicalOrPrevalence, RRBinary, RRCrossed, TwoStagePolytomous

Call = Callable[[], Any]
VARIANTS = 10_000


@dataclass(frozen=True)
class Case:
    """`target` is how many times as fast ours should be as the fastest of `peers`.

    `difference` is the largest gap in estimates, from the peer if it fits the same model and else
    from the maximum. `work` scales the ratio where one call does many tasks.
    """

    name: str
    target: float
    ours: Call
    peers: dict[str, Call]
    nbytes: int
    difference: Callable[[], float]
    work: int = 1


def fitted(model: Any, **options: Any) -> Any:
    results = model.fit(disp=False, **options)
    assert results.mle_retvals["converged"] and np.isfinite(results.bse).all(axis=None)
    return results


def gap(ours: Any, theirs: Any) -> float:
    return float(np.abs(np.ravel(ours) - np.ravel(theirs)).max())


def own_model(name: str, target: float, model: Call, peers: dict[str, Call], nbytes: int) -> Case:
    """A model that no peer fits. Its difference is the step that Newton's method has left."""

    def difference() -> float:
        built = model()
        found = fitted(built).params.to_numpy()
        return gap(0, np.linalg.solve(built.hessian(found), built.score(found)))

    return Case(name, target, lambda: fitted(model()), peers, nbytes, difference)


def subtypes(study: data.CaseControl, traits: Any = None, **options: str) -> TwoStagePolytomous:
    traits = study.traits if traits is None else traits
    return TwoStagePolytomous(study.status, study.x, characteristics=traits, **options)


def pcl(shape: tuple[int, ...], covariates: int, target: float) -> Case:
    study = data.case_control(200_000, shape, covariates)
    fits = harness.baselines(numpy_pcl, "pcl_numpy.py")
    case = study.subtype >= 0
    arguments = study.x[case], study.subtype[case], study.x[~case], study.z

    def difference() -> float:
        ours, (theta, covariance) = subtypes(study).fit(cov_type="pcl"), numpy_pcl.fit(*arguments)
        return max(gap(ours.params, theta), gap(ours.bse, np.sqrt(np.diag(covariance))))

    return Case(
        f"PCL, {'x'.join(map(str, shape))}, {covariates} covariates",
        target,
        lambda: fitted(subtypes(study)),
        {name: functools.partial(fit, *arguments) for name, fit in fits.items()},
        study.nbytes,
        difference,
    )


def likelihood() -> Iterator[Case]:
    study = data.case_control(20_000, (2, 2, 2, 3), 5)
    outcome, x = study.subtype + 1, sm.add_constant(study.x)
    # From zero, MNLogit's Newton steps diverge. The subtypes' shares are a fair start.
    counts, start = np.bincount(outcome), np.zeros((x.shape[1], len(study.z)))
    start[0] = np.log(counts[1:] / counts[0])
    solver = LogisticRegression(C=np.inf, solver="newton-cholesky")
    peers = {
        "MNLogit": lambda: fitted(sm.MNLogit(outcome, x), start_params=start.ravel("F")),
        "scikit-learn": lambda: solver.fit(study.x, outcome),
    }
    mle = functools.partial(subtypes, study, estimator="mle")

    def saturated() -> Any:
        return fitted(mle(second_stage="saturated"))

    def difference() -> float:
        return gap(saturated().subtype_effects()["estimate"], peers["MNLogit"]().params[1:])

    yield Case("Saturated MLE", 20, saturated, peers, study.nbytes, difference)
    yield own_model("Additive MLE", 40, mle, peers, study.nbytes)
    gaps = functools.partial(mle, data.with_gaps(study.traits, 0.2))
    yield own_model("Additive MLE, 20% missing", 25, gaps, peers, study.nbytes)

    variants, null = data.genotypes(len(x), VARIANTS), fitted(mle())

    def against_refit() -> float:
        """The score statistic of one variant, from the larger model's score and Hessian."""
        larger = TwoStagePolytomous(
            study.status,
            np.column_stack([study.x, variants[:, 0]]),
            characteristics=study.traits,
            estimator="mle",
        )
        at = np.append(null.params, np.zeros(study.z.shape[1]))
        statistic = larger.score(at) @ np.linalg.solve(-larger.hessian(at), larger.score(at))
        return gap(null.score_scan(variants[:, :1])["statistic"], statistic)

    yield Case(
        "score_scan, variants in one fit's time",
        2000,
        lambda: fitted(mle()).score_scan(variants),
        {"MNLogit": peers["MNLogit"]},
        study.nbytes + variants.nbytes,
        against_refit,
        VARIANTS,
    )


def surveys() -> Iterator[Case]:
    people = data.survey(100_000, 10)
    peers = {"Logit": lambda: fitted(sm.Logit(people.a, people.x))}
    models = [
        (RRBinary, 2, people.forced, {"device": data.FORCED}),
        (RRCrossed, 0.5, people.crossed, data.CARDS),
        (LogicalOrPrevalence, 0.5, people.components, {}),
    ]
    for model, target, answers, options in models:
        build = functools.partial(model, answers, people.x, **options)
        yield own_model(model.__name__, target, build, peers, people.x.nbytes + answers.nbytes)


def formulas() -> Iterator[Case]:
    people, study = data.survey(500, 2), data.case_control(500, (2, 2), 2)
    answers = pd.DataFrame(
        np.column_stack([people.x[:, 1:], people.a, people.forced, people.crossed]),
        columns=["x1", "x2", "truth", "answer", "first", "second"],
    ).assign(one=people.components[:, 0], two=people.components[:, 1])
    cases = pd.DataFrame(
        np.column_stack([study.status, study.x, study.traits]),
        columns=["case", "x1", "x2", "er", "pr"],
    )
    peers = {"smf.logit": lambda: fitted(smf.logit("truth ~ x1 + x2", answers))}
    models = [
        (TwoStagePolytomous, "case", cases, {"characteristics": ["er", "pr"]}),
        (TwoStagePolytomous, "case", cases, {"characteristics": ["er", "pr"], "estimator": "mle"}),
        (RRBinary, "answer", answers, {"device": data.FORCED}),
        (RRCrossed, "first + second", answers, data.CARDS),
        (LogicalOrPrevalence, "one + two", answers, {}),
    ]
    for model, outcome, frame, options in models:
        build = functools.partial(model.from_formula, f"{outcome} ~ x1 + x2", frame, **options)
        name = f"Formula, {model.__name__}" + ", MLE" * ("estimator" in options)
        yield own_model(name, 1, build, peers, frame.to_numpy().nbytes)


def cases() -> Iterator[Case]:
    yield pcl((6, 6, 4), 10, 8)
    yield pcl((2, 2, 2, 3), 5, 7)
    yield from likelihood()
    yield from surveys()
    yield from formulas()


def report(wanted: Sequence[str], rounds: int) -> None:
    """Time the cases whose names contain one of `wanted`, or all of them."""
    harness.print_row(
        *("Case", "Ours, ms", "Peer", "Peer, ms", "Times as fast (range)", "Target"),
        *("Extra memory over the data", "Largest difference", "Over the other peers"),
        heading=True,
    )
    for case in cases():
        if wanted and not any(part.lower() in case.name.lower() for part in wanted):
            continue
        ours, *others = harness.interleaved([case.ours, *case.peers.values()], rounds)
        fastest = int(np.argmin(np.median(others, axis=1)))
        ratios = case.work * others[fastest] / ours
        harness.print_row(
            case.name,
            f"{1e3 * np.median(ours):,.1f}",
            list(case.peers)[fastest],
            f"{1e3 * np.median(others[fastest]):,.1f}",
            harness.spread(ratios),
            f"{case.target:,g}" + " (MISSED)" * bool(np.median(ratios) < case.target),
            f"{harness.peak_bytes(case.ours) / case.nbytes:.1f}",
            f"{case.difference():.0e}",
            "; ".join(
                f"{name}: {harness.spread(case.work * times / ours)}"
                for k, (name, times) in enumerate(zip(case.peers, others, strict=True))
                if k != fastest
            ),
        )
