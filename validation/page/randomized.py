"""The figures for randomized response."""

from validation.page import cells
from validation.page.cells import HEADER, Page, named, number, percent, span, table, with_error


def crossed(page: Page) -> None:
    for size in (75, 1000):
        result, lines = page.results[f"crossed-{size}"], []
        mle, moment = result.rows("mle"), result.rows("moment")
        for name, row in mle.iterrows():
            digits = 3 if abs(row["truth"]) < 1 else 1
            line = [f"`{name}`", number(row["truth"], digits)]
            for each in (row, moment.loc[name]):
                bias = with_error(each, "bias", digits)
                if each["infinite"]:
                    share = each["infinite"] / each["replicates"]
                    bias = f"{percent(share, 2 if share < 0.01 else 0)} infinite"
                line += [bias, cells.coverage(each), cells.failures(each)]
            lines.append(line)
        columns = [
            f"{e} {c}" for e in ("MLE", "Moment") for c in ("bias", "coverage, %", "failures")
        ]
        page.figures |= {
            f"crossed_{size}": table(["Measure", "Truth", *columns], lines),
            f"edge_{size}": percent(result.warned("mle", "BoundaryWarning"), 0),
            f"profile_{size}": span(mle["coverage"]),
            f"moment_{size}": percent(moment["coverage"].min()),
        }
        page.expect(mle["coverage"] > 0.93, "Profile intervals cover every measure")
    leading = page.results["crossed-75"].rows("moment").loc[["pi_a", "pi_b", "pi_ab"]]
    spreads = [with_error(row, "empirical_se") for _, row in leading.iterrows()]
    page.figures["crossed_spread"] = ", ".join(spreads)


def surveys(page: Page) -> None:
    def lines(name: str, *estimators: str) -> list[list[str]]:
        return [
            [named(estimator), f"`{parameter}`", number(row["truth"]), *cells.performance(row, 4)]
            for estimator in estimators
            for parameter, row in page.results[name].rows(estimator).iterrows()
        ]

    both = "mle", "moment"
    stratified = [
        [m, line[0], *line[2:]] for m in ("I", "II") for line in lines(f"model-{m}", *both)
    ]
    designs = {
        "Clusters, mixed devices": lines("clustered-mixed", *both),
        "Clusters, crossed model": lines("clustered-crossed", "mle"),
        "Half of a population": lines("fpc", *both),
        "A covariate": lines("crossed-regression", "mle"),
    }
    harder = [[label, *line] for label, part in designs.items() for line in part]
    single = ["model-I", "model-II", "clustered-mixed", "fpc"]
    rows = [[page.results[name].row(estimator) for estimator in both] for name in single]
    weak, regression = page.results["weak"], page.results["crossed-regression"]
    page.figures |= {
        "stratified": table(["Model", "Estimator", "Truth", *HEADER], stratified),
        "designs": table(["Scenario", "Estimator", "Parameter", "Truth", *HEADER], harder),
        "independence": with_error(page.results["clustered-crossed"].row("test"), "mean", 1, 100),
        "infinite_odds": percent(regression.warned("mle", "BoundaryWarning"), 0),
        "weak_replicates": weak.replicates,
        "weak_best": percent(weak.row("mle")["mean"], 0),
        "weak_failures": int(weak.row("mle")["failures"]),
        "single_coverage": span([[row["coverage"] for row in pair] for pair in rows]),
        "single_ratio": span([(moment["mse"] / mle["mse"]) ** 0.5 for mle, moment in rows], 2, ""),
    }


PARTS = [crossed, surveys]
