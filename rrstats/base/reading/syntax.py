"""Read one term's code, and explain what another language would have meant by it."""

import ast
import keyword
import re
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError
from rrstats.base.reading import headers

_FACTOR = "Write C(g), or C(g, Treatment('reference'))."
_NO_RANDOM_EFFECTS = (
    "rrstats has no random effects. Write C(g) for a fixed one, or allow for the groups with "
    "psu='g'."
)
_FROM_R = {
    **dict.fromkeys(["factor", "relevel", "ordered"], _FACTOR),
    **dict.fromkeys(["ns", "rcs", "s"], "Write cr(x, df=4, constraints='center'), or bs(x, df=4)."),
    **{name: f"Write np.{name}, after import numpy as np." for name in ("log", "exp", "sqrt")},
    **{name: f"Write {name.title()}." for name in ("TRUE", "FALSE")},
    **dict.fromkeys(["i", "c"], "For Stata's i.g write C(g), and for c.x write x."),
    **dict.fromkeys(["strata", "cluster"], "Give a survey's design as strata= and psu=."),
    "np": "First import numpy as np.",
    "pd": "First import pandas as pd.",
    "NA": "Write np.nan, after import numpy as np.",
    "poly": "Write x + I(x ** 2).",
    "ifelse": "Write np.where, after import numpy as np.",
    "cbind": "Join outcomes with +. For counts, give a row to each answer, and freq_weights=.",
    "offset": "No model here takes an offset. Enter it as a covariate.",
}
_SIGNS = {
    r"^\.$": "List the covariates, joined by +.",
    r"^as \. factor|^as\.factor|\bib\d* ?\.": _FACTOR,
    r"\bis ?\. ?na\b": "Write x.isna().",
    r"% ?in ?%": "Write x.isin([1, 2]).",
    r"\| ?\|": "Write | for or. " + _NO_RANDOM_EFFECTS,
    r"& ?&|!(?!=)": "Write & for and, and ~ for not, inside I().",
    "#": "For Stata's a#b write a:b, and for a##b write a*b.",
}
_QUOTE = 'Write a column whose name has spaces or signs as Q("its name").'


def remedy_for(text: str) -> str:
    """What to write instead of some code that cannot be read."""
    return next(
        (advice for sign, advice in _SIGNS.items() if re.search(sign, text.strip())), _QUOTE
    )


def tree(code: str) -> ast.expr:
    try:
        parsed = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, RecursionError) as error:
        raise InputError(f"The term {code[:200]!r} cannot be read. {remedy_for(code)}") from error
    match parsed:
        case ast.BinOp(op=ast.BitOr(), left=ast.Constant() | ast.BinOp(op=ast.Add())):
            raise InputError(f"The term ({code}) looks like a random effect. {_NO_RANDOM_EFFECTS}")
    for node in ast.walk(parsed) if re.search("[&|^]", code) else ():
        match node:
            case ast.BinOp(op=ast.BitXor()):
                check_xor(code, [_literal(node.left), _literal(node.right)])
            case ast.Compare(
                comparators=[ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=ast.Constant()), *_]
            ):
                raise InputError(
                    f"In the term {code!r}, & and | bind before the comparisons. Put each "
                    "comparison in brackets, as in (a == 1) & (b == 1)."
                )
    return parsed


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return 0


def check_xor(code: str, operands: list[Any]) -> None:
    """In R, age^2 is a square. Python would quietly flip one of the age's bits."""
    if not all(np.isin(operand, [0, 1]).all() for operand in operands):
        raise InputError(
            f"In the term {code!r}, ^ means exclusive or, which suits only yes/no values. "
            "For a power write **, as in I(age ** 2)."
        )


def not_yes_no(code: str, operand: str) -> str:
    return (
        f"In {code!r}, {operand} is not yes/no, so &, | and ~ work on the bits of its numbers. "
        "Compare it first, with each comparison in brackets: (a == 1) & (b == 1). If (x | g) is "
        f"a random effect: {_NO_RANDOM_EFFECTS}"
    )


def quoting_advice(formula: str, frame: pd.DataFrame) -> str | None:
    """If the formula has a column's name as it stands, but Python cannot read it so."""
    unquoted = re.sub(r"""(['"]).*?\1""", "''", formula)
    names = (name for name in frame.columns.tolist() if isinstance(name, str) and name.strip())
    awkward = [
        name
        for name in names
        if (not name.strip().isidentifier() or keyword.iskeyword(name))
        and re.search(
            rf"(?:^|[~+*:(`-])\s*{re.escape(name.strip())}\s*(?:$|[~+*:)`,<>=!-])", unquoted
        )
    ]
    if not awkward:
        return None
    name = max(awkward, key=len)
    return f"Python cannot read the column's name {name!r} as it stands: write Q({name!r})."


def failure(error: Exception, what: str, frame: pd.DataFrame) -> InputError:
    """Explain why a term could not be evaluated."""
    cause = error.__cause__ or error
    # patsy's Q() gives the name only in its message.
    if isinstance(cause, NameError) and (name := cause.name or "".join(str(cause).split("'")[1:2])):
        if name in frame.columns and not cause.name:
            return InputError(f"{what} must quote the column's own name, as in Q({name!r}).")
        return InputError(
            f"{what} uses {name!r}, which is neither a column nor a variable that fits the rows. "
            + (headers.misreading(name, frame) or _FROM_R.get(name) or headers.advice(name, frame))
        )
    text = isinstance(cause, TypeError) and re.search(r"\bstr\b|[Cc]ategor", str(cause))
    return InputError(
        f"{what} cannot be evaluated: {error}"
        + " If a column holds value labels, read the file's codes, as with "
        "convert_categoricals=False. If its text stands for missing values, write "
        "pd.to_numeric(x, errors='coerce') for it. To rank labels, make it an ordered Categorical."
        * bool(text)
    )
