"""Design matrices against patsy's own, and their round trip through literals."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy import log1p
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

from rrstats import InputError
from rrstats.base.reading import literals
from rrstats.base.reading.equation import Equation, FormulaEquation, InterceptOnly, restore_equation

ROWS = 120


def people():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, ROWS),
            "z": rng.normal(size=ROWS),
            "k": rng.integers(1, 4, ROWS),
            "g": pd.Series(rng.choice(["north", "south", "West"], ROWS), dtype=object),
            "flag": rng.random(ROWS) < 0.5,
            "size": pd.Categorical(rng.choice(["S", "M", "L"], ROWS), ["S", "M", "L"], True),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(3, size=ROWS), "D"),
            "person": 1000 + np.arange(ROWS),
        }
    )
    return frame.assign(**{"âge (years)": frame["x"] * 10, "f": frame["k"] / 2})


class Halves:
    def code_without_intercept(self, levels):
        return patsy.ContrastMatrix(np.eye(len(levels))[:, 1:] / 2, [f"[{k}]" for k in levels[1:]])


def scope():
    return {
        "np": np,
        "pd": pd,
        "stats": stats,
        "log1p": log1p,
        "squash": expit,
        "Halves": Halves,
        "cut": 2.5,
        "knots": [2, 3],
        "edges": np.array([0, 2, 3, 6]),
        "order": ("West", "north", "south"),
        "score": {"north": 1.0, "south": 2.5, "West": 4.0},
        "by_k": pd.Series({1: 0.5, 2: 2.0, 3: 7.0}),
        "settings": SimpleNamespace(power=1.5),
        "start": pd.Timestamp("2019-12-01"),
    }


FORMULAS = [
    "x + z + k",
    "0 + g + flag",
    "x * g * size",
    "g:flag + x:z:size - 1",
    "g / x + (z + flag + C(k)) ** 2",
    "np.log(x) + log1p(x) + squash(z) + stats.norm.cdf(z) + abs(z) + k.astype(float)",
    "center(x) * standardize(z) + scale(k, ddof=1) + standardize(x, center=False)",
    "center(np.log(center(x) + 9)) + I(center(x) ** 2)",
    "bs(x, df=5) + bs(z, 3):g",
    "0 + bs(x, knots=knots, degree=2, include_intercept=True, lower_bound=0, upper_bound=6)",
    "bs(x, 4, None, 1, True) + center(bs(z, df=4))",
    "cr(x, df=4, constraints='center') + cc(z, df=3) + cr(x, knots=knots)",
    "te(cr(x, df=3), cc(z, df=3), constraints='center') + te(x, z)",
    "C(g, Sum) + C(k, Poly) + C(size, Helmert) + C(f, Diff)",
    "C(g, Treatment('south')) * C(k, Treatment(reference=2))",
    "C(g, levels=order) + C(C(k, Sum), levels=[3, 1, 2]) + C(size, levels=['L', 'S', 'M'])",
    "C(g, Halves()) + C(k, [[1, 0], [2, 1], [4, 0]])",
    "Q('âge (years)') + np.sqrt(Q('âge (years)')):C(Q('k'))",
    "I(x > cut) + I(x ** settings.power) + np.maximum(x, knots[1]) + I(size > 'S') + I(~flag)",
    "pd.cut(x, edges) + np.digitize(x, knots) + C(k // 2)",
    "g.map(score) + k.map(by_k) + g.isin(order[:2]) + I(g == 'north') + g.str.upper()",
    "np.where(z > 0, 'up', 'down') + np.column_stack([x, z]) + size.cat.codes",
    "I(flag ^ (x > 2)) + I((k // 2) ^ 1) + pd.to_numeric(k.astype(str))",
    "C(day) + I((day - start).dt.days)",
]


def fitted(formula, frame, names=None):
    equation = FormulaEquation(formula, frame, patsy.EvalEnvironment([names or scope()]))
    assert equation.select(np.ones(len(frame), dtype=bool))
    return equation


def leaves(state):
    """Every value in a state, which may hold nothing but these types."""
    if type(state) is dict:
        assert all(type(key) is str for key in state)
        state = list(state.values())
    if type(state) is list:
        return [leaf for part in state for leaf in leaves(part)]
    if type(state) is np.ndarray:
        assert state.dtype.kind in "biuf"
        return state.ravel().tolist()
    assert state is None or type(state) in (bool, int, float, str)
    return [state]


def reopened(equation):
    return restore_equation(pickle.loads(pickle.dumps(equation.state())))


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_matrix_is_patsys_for_fitted_and_new_rows(formula):
    frame = people()
    expected = patsy.dmatrix(formula, frame, patsy.EvalEnvironment([scope()]))
    equation, info = fitted(formula, frame), expected.design_info
    assert equation.names == info.column_names
    assert list(equation.terms.items()) == [
        (term, list(range(at.start, at.stop))) for term, at in info.term_name_slices.items()
    ]
    assert_allclose(equation.matrix, expected, rtol=1e-12, atol=1e-13)
    new = frame[:7].assign(x=np.linspace(2, 4, 7), z=np.linspace(-1, 1, 7))
    predicted = patsy.build_design_matrices([info], new)[0]
    for each in (equation, equation.without_rows(), reopened(equation)):
        assert_allclose(each.build(new), predicted, rtol=1e-12, atol=1e-13)
        assert_allclose(each.build(new[3:4]), predicted[3:4], rtol=1e-12, atol=1e-13)
    assert leaves(reopened(equation).state()) == leaves(equation.state())


def test_a_new_process_needs_neither_the_data_nor_the_imports(tmp_path):
    frame = people()
    equations = [fitted(formula, frame) for formula in FORMULAS]
    new = frame[:5].astype({"size": object, "day": str}).to_dict("list")
    cases = [(each.state(), each.matrix[:5].copy()) for each in equations]
    (tmp_path / "states").write_bytes(pickle.dumps((new, cases)))
    program = (
        "import pickle, sys, numpy, pandas\n"
        "from rrstats.base.reading.equation import restore_equation\n"
        "new, cases = pickle.load(open(sys.argv[1], 'rb'))\n"
        "new['day'] = pandas.to_datetime(new['day'])\n"
        "print(sum(numpy.allclose(restore_equation(s).build(new), m) for s, m in cases))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, tmp_path / "states"])
    assert int(printed) == len(FORMULAS)


def test_a_state_written_in_the_first_format():
    state = {
        "version": 1,
        "kind": "formula",
        "names": ["Intercept", "g[T.b]", "center(np.log(x))"],
        "terms": [["Intercept", [0]], ["g", [1]], ["center(np.log(x))", [2]]],
        "variables": ["g", "x"],
        "design": {
            "kinds": {"g": ["text", [], False], "x": ["float", [], False]},
            "expressions": [
                {
                    "code": "g",
                    "inputs": {"_0": "g"},
                    "steps": [],
                    "constants": {},
                    "obstacle": None,
                },
                {
                    "code": "center(np.log(x))",
                    "inputs": {"_0": "x"},
                    "steps": [["_2", "_1(_0)"], ["_4", "_2 - _3"]],
                    "constants": {"_1": {"type": "function", "name": "numpy:log"}, "_3": 0.5},
                    "obstacle": None,
                },
            ],
            "levels": [["a", "b"], None],
            "blocks": [[], [[0, np.array([[0.0], [1.0]])]], [[1, None]]],
        },
    }
    built = restore_equation(state).build({"g": ["b", "a"], "x": [1, np.e]})
    assert_allclose(built, [[1, 1, -0.5], [1, 0, 0.5]])
    with pytest.raises(InputError, match="later release"):
        restore_equation(state | {"version": 2})
    state["design"]["expressions"][1]["constants"]["_1"]["name"] = "numpy:withdrawn"
    with pytest.raises(InputError, match="not installed here"):
        restore_equation(state).build({"g": ["a"], "x": [1]})


def test_equations_without_a_formula():
    frame = people()[["x", "z"]]
    assert_array_equal(reopened(Equation(frame)).build(frame[["z", "x"]]), frame)
    assert_array_equal(reopened(InterceptOnly()).build(frame[:2]), [[1], [1]])


def test_later_edits_to_the_callers_variables_change_nothing():
    frame, names = people(), scope()
    formula = "I(x > cut) + g.map(score) + np.digitize(x, knots) + I(x ** settings.power)"
    equation = fitted(formula, frame, names)
    expected = equation.matrix.copy()
    names["cut"], names["score"]["north"], names["knots"][0], names["np"] = 0, 9, 1, None
    names["settings"].power = 3
    frame.loc[:, "x"] = 0.0
    assert_array_equal(equation.matrix, expected)
    for each in (equation, reopened(equation)):
        assert_array_equal(each.build(people()), expected)


@pytest.mark.parametrize(
    "term",
    [
        "I((x - x.mean()) / np.std(x))",
        "I(x > x.median())",
        "C(np.digitize(x, np.percentile(x, [25, 75])))",
        "I(x - x[flag].mean())",
        "g.map(x.groupby(g).mean())",
    ],
)
def test_summaries_of_a_column_are_those_of_the_fitted_rows(term):
    frame = people()
    equation = fitted(term, frame)
    assert_allclose(equation.matrix, patsy.dmatrix(term, frame))
    assert_allclose(reopened(equation).build(frame[:3]), equation.matrix[:3])


@pytest.mark.parametrize(
    "term", ["x.rank()", "pd.qcut(x, 4, labels=False)", "x.cumsum()", "I(x / len(x))", "own(x)"]
)
def test_a_term_that_depends_on_other_rows_cannot_predict(term):
    equation = fitted(term, people(), scope() | {"own": lambda x: x - x.mean()})
    for each in (equation, reopened(equation)):
        with pytest.raises(InputError, match=r"depends on the other rows.*as a column"):
            each.build(people()[:20])


def test_the_callers_function_serves_until_it_is_saved():
    frame, shift = people(), [1]
    equation = fitted("own(x) + z", frame, {"own": lambda x: np.log(x + shift[0])})
    assert_array_equal(equation.without_rows().build(frame), equation.matrix)
    restored = reopened(equation)
    assert restored.names == equation.names
    with pytest.raises(InputError, match=r"own was not saved.*transform=False"):
        restored.build(frame)
    assert_array_equal(restored.build(equation.matrix), equation.matrix)
    shift[0] = 2
    with pytest.raises(InputError, match="changed since the fit"):
        equation.build(frame)


def test_the_callers_stateful_transform():
    class AboveLeast:
        def memorize_chunk(self, x):
            self.rows = np.array(x)

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - self.rows.min()

    frame = people()
    equation = fitted("above(x)", frame, {"above": patsy.stateful_transform(AboveLeast)})
    assert_allclose(equation.build(frame[:3])[:, 1], frame["x"][:3] - frame["x"].min())
    for each in (equation.without_rows(), reopened(equation)):
        with pytest.raises(InputError, match="above was not saved"):
            each.build(frame)


@pytest.mark.parametrize(
    "term",
    [
        "outside",
        "listed",
        "matrix",
        "person.map(lookup)",
        "person.map(lookup.get)",
        "person.isin(few)",
        "np.isin(person, few)",
        "np.interp(x, np.sort(x), listed)",
        "person.astype('category').isin(few)",
        "bs(outside, df=4) + cr(x, df=3) + standardize(x)",
    ],
)
def test_the_state_holds_no_rows(term):
    frame = people()
    secret = frame["z"].to_numpy()
    names = {
        "np": np,
        "outside": secret,
        "listed": secret.tolist(),
        "matrix": np.column_stack([secret, frame["x"]]),
        "lookup": dict(zip(frame["person"], secret, strict=True)),
        "few": [1003, 1040, 1077],
    }
    kept = set(leaves(fitted(term, frame, names).state()))
    # A spline's knots include the least and the greatest value.
    assert len(kept & {*secret, *frame["x"]}) == 4 * term.startswith("bs")
    assert not kept & set(frame["person"])


def test_a_lookup_by_person_predicts_until_it_is_saved():
    frame = people()
    equation = fitted("person.isin(few)", frame, {"few": [1000, 1002]})
    assert equation.build(frame[:3])[:, 1].tolist() == [1, 0, 1]
    for each in (equation.without_rows(), reopened(equation)):
        with pytest.raises(InputError, match="few was not saved, as it may describe single"):
            each.build(frame)


def test_a_column_may_share_a_functions_name():
    frame = people().rename(columns={"x": "C", "z": "scale"})
    expected = patsy.dmatrix("C(g) + x + scale(z)", people())
    assert_allclose(fitted("C(g) + C + scale(scale)", frame).matrix, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("bs(x)", "df or knots"),
        ("C(g, Treatment('east'))", "east"),
        ("C(g, levels=['north', 'south'])", "'West', which the model's levels lack"),
        ("x.apply(lambda v: v)", "lambda"),
        ("cut", "'cut', which is neither a column"),
        ("x.mean()", "one value for each row"),
        ("np.lgo(x)", "lgo"),
        ("k + I(k^2)", r"exclusive or.*write \*\*"),
        ("x^2", "exclusive or"),
        ("I(k ^ knots[0])", "exclusive or"),
        ("factor(g)", r"Write C\(g\)"),
        ("as.factor(g)", r"Write C\(g\)"),
        ("log(x)", "Write np.log"),
        (".", "List the covariates"),
        ("Q(['x'][0])", "must quote the column's own name"),
        ("Q(1)", "no data named 1"),
        ("day", "holds dates"),
        ("day.dt.date", "holds dates"),
    ],
)
def test_terms_that_cannot_be_evaluated(formula, message):
    with pytest.raises(InputError, match=message):
        fitted(formula, people())


def test_new_rows_beyond_a_splines_knots():
    with pytest.raises(InputError, match=r"bs\(x, df=4\).*outside the outermost knots"):
        fitted("bs(x, df=4)", people()).build({"x": [9.0]})


@pytest.mark.parametrize(
    "value",
    [
        (1, [2.5, None], {"a", 3}, frozenset([True])),
        {1: "a", (2, 3): [float("inf")]},
        pd.Timestamp("2020-02-03 04:05", tz="UTC"),
        pd.Timestamp("2020-02-03").date(),
        pd.Timedelta(hours=30),
        pd.Interval(0, 2.5, "left"),
        np.float64,
        stats.norm.cdf,
    ],
    ids=lambda value: type(value).__name__,
)
def test_values_round_trip_through_plain_data(value):
    assert leaves(literals.encode(value)) and literals.decode(literals.encode(value)) == value
