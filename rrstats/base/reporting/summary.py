"""Lay out a summary as text, HTML or LaTeX, from the same few frames."""

import csv
import html
import io
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

_WIDTH = 88
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"^": r"\^{}", "~": r"\~{}", "\\": r"\textbackslash{}", "[": "{[}", "]": "{]}"}
)
_RULES = {"table_dec_above": "=", "table_dec_below": "=", "header_dec_below": "-", "colsep": "  "}
_TEXT = _RULES | {"header_align": "r", "data_aligns": "r", "stubs_align": "l"}


@dataclass
class Content:
    """Titled tables, the answer first; then facts about the fit, and notes."""

    title: str
    tables: list[tuple[str, pd.DataFrame]]
    facts: dict[str, str]
    notes: list[str] = field(default_factory=list)
    facts_title: str = "About the fit"


def _number(value: Any, column: str) -> str:
    if isinstance(value, str | int | np.integer):
        return str(value)
    if column == "pvalue":
        return "<0.0001" if value < 1e-4 else f"{value:.4f}"
    if value == 0 or not np.isfinite(value) or 1e-3 <= abs(value) < 1e6:
        return f"{value:.4f}"
    return f"{value:.3e}"


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    cells = {name: [_number(value, name) for value in frame[name]] for name in frame.columns}
    labels = [
        " ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame.index
    ]
    return pd.DataFrame(cells, index=labels, dtype=object)


class Summary(summary.Summary):
    """statsmodels' summary, with tables of any shape, and names escaped for each format."""

    def __init__(self, content: Content) -> None:
        super().__init__()
        self._title, self._notes = content.title, content.notes
        self._frames = [(title, _as_text(frame)) for title, frame in content.tables]
        facts = pd.DataFrame({"": content.facts}, dtype=object).rename(index="{}:".format)
        self._frames.append((content.facts_title, facts))
        self.tables = self._tables(str)
        self.add_extra_txt([textwrap.fill(note, _WIDTH) for note in self._notes])

    def _tables(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        tables = []
        for title, frame in self._frames:
            headed = frame.columns[0] != ""
            tables.append(
                SimpleTable(
                    [[escape(cell) for cell in row] for row in frame.to_numpy()],
                    [escape(name) for name in frame.columns] if headed else None,
                    [escape(label) for label in frame.index],
                    escape(title),
                    txt_fmt=_TEXT | {"title_align": "l"} | ({} if headed else {"data_aligns": "l"}),
                )
            )
        return tables

    def as_text(self) -> str:
        parts = [self._title, *(table.as_text() for table in self.tables), self.extra_txt]
        return "\n".join(line.rstrip() for line in "\n\n".join(parts).strip().splitlines())

    def as_csv(self) -> str:
        # statsmodels' own does not quote, and the commas in a name would shift its numbers.
        file = io.StringIO()
        writer = csv.writer(file, lineterminator="\n")
        for title, frame in self._frames:
            header = [["", *frame.columns]] * (frame.columns[0] != "")
            writer.writerows([[title], *header, *frame.itertuples()])
        writer.writerows([note] for note in self._notes)
        return file.getvalue()

    def as_html(self) -> str:
        parts = [f"<p><b>{html.escape(self._title)}</b></p>"]
        parts += [table.as_html() for table in self._tables(html.escape)]
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_latex(self) -> str:
        parts = [rf"\textbf{{{self._title.translate(_LATEX)}}}"]
        for title, frame in self._frames:
            headed = frame.columns[0] != ""
            rows = [["", *frame.columns]] * headed + [list(row) for row in frame.itertuples()]
            lines = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in rows]
            lines[headed:headed] = [r"\midrule"] * headed
            align = "l" + ("r" if headed else "l") * frame.shape[1]
            body = "\n".join([r"\toprule", *lines, r"\bottomrule"])
            parts += [
                title.translate(_LATEX),
                f"\\begin{{tabular}}{{{align}}}\n{body}\n\\end{{tabular}}",
            ]
        return "\n\n".join(parts + [note.translate(_LATEX) for note in self._notes])


class Summary2(summary2.Summary):
    """statsmodels' second summary, whose `tables` are DataFrames of numbers."""

    def __init__(self, content: Content) -> None:
        super().__init__()
        self._layout = Summary(content)
        self.add_title(content.title)
        for _, frame in content.tables:
            self.add_df(frame)
        self.add_dict(content.facts, ncols=1)
        for note in content.notes:
            self.add_text(note)

    def as_text(self) -> str:
        return self._layout.as_text()

    def as_html(self) -> str:
        return self._layout.as_html()

    def as_latex(self, label: str = "") -> str:
        return self._layout.as_latex() + (f"\n\\label{{{label}}}" if label else "")
