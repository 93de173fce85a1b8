"""Run the replicates of a simulation, and tabulate them."""

import pickle
import sys
from collections.abc import Callable, Generator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError, listing, suggestion
from rrstats.base.limits import MOST_REPLICATES, too_many
from rrstats.base.solving.workers import check_jobs, in_order
from rrstats.simulate import performance
from rrstats.simulate.arguments import generator, named_numbers, whole_number
from rrstats.simulate.replicate import NO_DATA, Experiment, Outcome

# A mistake is reported after this many replicates, and not after all of them.
_TRIAL = 100


def monte_carlo(
    generate: Callable[[np.random.Generator], Any],
    estimators: Mapping[Any, Callable[[Any], Any]],
    truth: Mapping[Any, float] | pd.Series,
    replicates: int,
    seed: Any,
    n_jobs: int = 1,
    *,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The bias, precision and coverage of estimators, over many simulated data sets.

    Replicate ``k`` draws from ``SeedSequence(seed).spawn(replicates)[k]``, so the table is the
    same for any `n_jobs` and any joblib back end, Dask's included.

    Parameters
    ----------
    generate : function
        ``generate(rng)`` makes one data set, with all its randomness from that `Generator`.
    estimators : dict
        From a name to a function of the data set. It returns results, whose 95% `conf_int` is
        used; or a table with `estimate`, `std_err`, `ci_lower` and `ci_upper`; or a dict of plain
        numbers, such as whether a test rejected.
    truth : dict or Series
        From a parameter's name to its value. An estimator need not give them all.
    replicates : int
        How many data sets to make.
    seed : int, SeedSequence or Generator
        It makes the result repeatable.
    n_jobs : int
        The number of joblib workers, or -1 for every core. Each uses one thread.
    progress : bool, optional
        Whether to show a progress bar. By default, in a terminal or a notebook.

    Returns
    -------
    DataFrame
        By estimator and parameter: `mean`, `bias`, `mse`, `empirical_se`, `mean_se`, `coverage`
        and `failures`, each with its Monte Carlo error, as `bias_mcse`. Also `truth`, `median`,
        and the counts `replicates`, `warned`, `infinite` and `no_interval`.
        ``attrs["failures"][estimator]`` maps each reason to the numbers of its replicates, and
        ``attrs["warnings"][estimator]`` counts the warnings by category.

    Notes
    -----
    A failure is an exception, a fit that did not converge, or an estimate that is NaN or absent.
    The other columns describe the replicates that did not fail. An infinite estimate counts in
    `coverage` and `median`, but not in the means. An interval that is NaN does not cover.

    Examples
    --------
    >>> from rrstats import RRBinary, devices, simulate
    >>> device = devices.Warner(0.7)
    >>> table = simulate.monte_carlo(
    ...     lambda rng: simulate.rr_binary(1000, 0.3, device=device, seed=rng),
    ...     {"mle": lambda survey: RRBinary(survey["answer"], device=device).fit().prevalence()},
    ...     truth={"all": 0.3}, replicates=10, seed=0,
    ... )
    >>> table.loc[("mle", "all"), ["mean_se", "failures"]].round(2).tolist()
    [0.04, 0.0]
    """
    # Imported here because few users need it, and it would slow every import of the package.
    from tqdm import tqdm

    _check_functions(generate, estimators)
    values = named_numbers("truth", truth, finite=False)
    if not values:
        raise InputError("truth is empty. Give each parameter's true value, as {'x': 0.5}.")
    replicates = whole_number("replicates", replicates, values=0)
    check_jobs(n_jobs)
    experiment = Experiment(generate, dict(estimators), list(values), _seed_sequence(seed))
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())

    outcomes: dict[Any, list[Outcome]] = {name: [] for name in estimators}
    running = _run(experiment, replicates, int(n_jobs))
    with tqdm(total=replicates, unit="replicate", disable=not progress, leave=False) as bar:
        for done, replicate in enumerate(running, 1):
            for kept, outcome in zip(outcomes.values(), replicate, strict=True):
                kept.append(outcome)
            bar.update()
            if done == min(_TRIAL, replicates) and (mistake := _mistake(outcomes, list(values))):
                # Raised inside joblib's loop, so that it cancels the rest without complaint.
                running.throw(InputError(mistake))
            if done == _TRIAL and replicates > MOST_REPLICATES:
                running.throw(too_many("replicates", replicates, MOST_REPLICATES))
    table = _tabulate(outcomes, values)
    table.attrs["seed"] = experiment.seed.entropy
    return table


def _check_functions(generate: Any, estimators: Any) -> None:
    if not callable(generate):
        raise InputError(
            "generate must be a function of a Generator, and not a data set: "
            "lambda rng: simulate.rr_binary(..., seed=rng)."
        )
    if not (
        isinstance(estimators, Mapping) and estimators and all(map(callable, estimators.values()))
    ):
        raise InputError(
            "estimators must be a dict from a name to a function of the data set: "
            "{'mle': lambda data: Model(data).fit()}."
        )


def _seed_sequence(seed: Any) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    rng = generator(seed)
    if isinstance(seed, np.random.Generator | np.random.BitGenerator | np.random.RandomState):
        seed = rng.integers(2**63, size=2).tolist()
    return np.random.SeedSequence(seed)


def _run(experiment: Experiment, replicates: int, n_jobs: int) -> Generator[list[Outcome]]:
    """The replicates, in order."""
    from joblib import delayed
    from joblib.parallel import get_active_backend

    if type(get_active_backend()[0]).__name__.startswith("Dask"):
        _check_portable(experiment)
    # The experiment travels as the function. Dask would store a large argument on one worker,
    # and lose it with that worker.
    yield from in_order((delayed(experiment)(number) for number in range(replicates)), n_jobs)


def _check_portable(experiment: Experiment) -> None:
    """joblib would wait for ever on a task that Dask cannot send."""
    from joblib import wrap_non_picklable_objects

    try:
        pickle.dumps(wrap_non_picklable_objects(experiment))
    except Exception as error:
        raise InputError(
            f"generate or an estimator cannot be sent to the cluster ({error}). Open files, "
            "connections and the like inside the function that uses them."
        ) from error


def _mistake(outcomes: Mapping[Any, list[Outcome]], parameters: list[Any]) -> str | None:
    first = next(iter(outcomes.values()))
    if all((outcome.failure or "").startswith(NO_DATA) for outcome in first):
        return f"No data set could be made: {first[0].failure}"
    fitted = {name: [o for o in kept if o.failure is None] for name, kept in outcomes.items()}
    for name, kept in fitted.items():
        if kept and not any(outcome.present.any() for outcome in kept):
            return (
                f"The estimator {name!r} gives none of truth's names ({listing(parameters)}). Key "
                f"truth by the estimator's own: {listing(kept[0].others, 15)}."
            )
    if all(fitted.values()):
        every = [outcome for kept in fitted.values() for outcome in kept]
        given = np.any([outcome.present for outcome in every], axis=0)
        for parameter, seen in zip(parameters, given, strict=True):
            # A tuple is a subtype, which may just be too rare to have been drawn yet.
            if not seen and not isinstance(parameter, tuple):
                known = dict.fromkeys(name for kept in fitted.values() for name in kept[0].others)
                hint = suggestion(parameter, known)
                return f"truth has {parameter!r}, which no estimator gives. {hint}"
    return None


def _tabulate(outcomes: Mapping[Any, list[Outcome]], truth: Mapping[Any, float]) -> pd.DataFrame:
    parameters, rows, labels, reasons = list(truth), [], [], {}
    present = {name: np.any([o.present for o in kept], axis=0) for name, kept in outcomes.items()}
    # An estimator that always failed never said which parameters it gives, so it shows them all.
    shows = {name: seen if seen.any() else ~seen for name, seen in present.items()}
    unclaimed = ~np.any(list(shows.values()), axis=0)
    for k, (name, kept) in enumerate(outcomes.items()):
        shown = shows[name] | unclaimed
        values = np.array([outcome.values for outcome in kept])
        warned = np.array([bool(outcome.warned) for outcome in kept])
        for j in np.flatnonzero(shown):
            rows.append(performance.measure(values[:, j], truth[parameters[j]], warned))
            labels.append([k, int(j)])
        reasons[name] = performance.failure_reasons(kept, parameters, shown)
    # Levels in the caller's order, so that pandas sees the index as sorted, and slices it.
    levels = [pd.Index(list(names), tupleize_cols=False) for names in (outcomes, parameters)]
    index = pd.MultiIndex(levels, np.array(labels).T, names=["estimator", "parameter"])
    table = pd.DataFrame(rows, index=index, columns=performance.TABLE_COLUMNS)
    table.attrs["failures"] = reasons
    table.attrs["warnings"] = {k: performance.warning_counts(kept) for k, kept in outcomes.items()}
    return table
