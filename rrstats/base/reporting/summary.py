"""Lay out a summary as text, HTML or LaTeX, from the same few frames."""

import csv
import html
import io
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from rrstats.base.reporting import escaping

_WIDTH = 88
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

    def add_titled(self, table: pd.DataFrame) -> None:
        """Add a table whose columns' name is its title."""
        self.tables.append((table.columns.name, table.rename_axis(columns=None)))


def _number(value: Any, column: str) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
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


class Table(SimpleTable):
    """statsmodels' table. Its own exports neither quote nor escape what is in the cells."""

    def as_csv(self, **options: Any) -> str:
        return _csv([[self.title]] * bool(self.title) + _cells(self)).rstrip("\n")

    def as_html(self, **options: Any) -> str:
        rows, headed = [list(map(html.escape, row)) for row in _cells(self)], _is_headed(self)
        body = [row[1:] for row in rows[headed:]]
        header, stubs = rows[0][1:] if headed else None, [row[0] for row in rows[headed:]]
        return SimpleTable(body, header, stubs, html.escape(self.title or "")).as_html(**options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        rows, headed = _cells(self), _is_headed(self)
        lines = [" & ".join(map(escaping.latex, row)) + r" \\" for row in rows]
        lines[headed:headed] = [r"\midrule"] * headed
        align = "l" + ("r" if headed else "l") * (len(rows[0]) - 1)
        lines = [
            f"\\begin{{tabular}}{{{align}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


def _cells(table: SimpleTable) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in table.data]


def _is_headed(table: SimpleTable) -> bool:
    return table[0].datatype == "header"


def _csv(rows: Iterable[Iterable[str]]) -> str:
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(escaping.cell, row) for row in rows)
    return file.getvalue()


def _table(title: str, frame: pd.DataFrame, headed: bool = True) -> Table:
    return Table(
        frame.to_numpy().tolist(),
        [str(name) for name in frame.columns] if headed else None,
        [str(label) for label in frame.index],
        title,
        txt_fmt=_TEXT | {"title_align": "l"} | ({} if headed else {"data_aligns": "l"}),
    )


class Summary(summary.Summary):
    """statsmodels' summary, with tables of any shape, and text escaped for each format."""

    extra_txt: str | None

    def __init__(self, content: Content) -> None:
        super().__init__()
        self._title, self._notes = content.title, list(content.notes)
        self.tables = [_table(title, _as_text(frame)) for title, frame in content.tables]
        if content.facts:
            facts = pd.DataFrame({"": content.facts}, dtype=object).rename(index="{}:".format)
            self.tables.append(_table(content.facts_title, facts, headed=False))
        self.extra_txt = "\n".join(textwrap.fill(note, _WIDTH) for note in self._notes)

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        """Add lines of text. Unlike statsmodels' own, it keeps the notes, which may warn.

        Parameters
        ----------
        etext : list of str
            The lines.
        """
        lines = [etext] if isinstance(etext, str) else etext
        self.extra_txt = "\n".join(filter(None, [self.extra_txt, *lines]))

    def _paragraphs(self) -> list[str]:
        text = self.extra_txt or ""
        for note in self._notes:
            text = text.replace(textwrap.fill(note, _WIDTH), note)
        return list(filter(None, text.split("\n")))

    def as_text(self) -> str:
        """The summary as text.

        Returns
        -------
        str
            As `print` shows it.
        """
        parts = [self._title, *(table.as_text() for table in self.tables), self.extra_txt or ""]
        return "\n".join(line.rstrip() for line in "\n\n".join(parts).strip().splitlines())

    def as_csv(self) -> str:
        """The summary as comma-separated values.

        Returns
        -------
        str
            No cell begins a spreadsheet's formula.
        """
        tables = "".join(Table.as_csv(table) + "\n" for table in self.tables)
        return tables + _csv([note] for note in self._paragraphs())

    def as_html(self) -> str:
        """The summary as HTML.

        Returns
        -------
        str
            With users' text escaped.
        """
        parts = [f"<p><b>{html.escape(self._title)}</b></p>", *map(Table.as_html, self.tables)]
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self._paragraphs()])

    def as_latex(self) -> str:
        """The summary as LaTeX.

        Returns
        -------
        str
            With users' text escaped. It needs the package booktabs.
        """
        parts = [rf"\textbf{{{escaping.latex(self._title)}}}"]
        for table in self.tables:
            parts += [escaping.latex(table.title or ""), Table.as_latex_tabular(table, False)]
        return "\n\n".join([*parts, *map(escaping.latex, self._paragraphs())])


class Summary2(summary2.Summary):
    """statsmodels' second summary, whose `tables` are DataFrames of numbers."""

    def __init__(self, content: Content) -> None:
        super().__init__()
        self.add_title(content.title)
        for heading, frame in content.tables:
            self.add_df(frame)
            self.settings[-1] |= {"heading": heading, "float_format": None}
        self.add_dict(content.facts, ncols=1)
        self.settings[-1] |= {"heading": content.facts_title, "stub": "{}:"}
        for note in content.notes:
            self.add_text(note)

    def _layout(self) -> Summary:
        """The tables, title and text as they are now."""
        layout = Summary(Content(self.title or "", [], {}, self.extra_txt))
        for frame, settings in zip(self.tables, self.settings, strict=False):
            if style := settings["float_format"]:
                frame = frame.map(lambda x, style=style: style % x if isinstance(x, float) else x)
            if not settings["index"] and frame.shape[1] > 1:
                frame = frame.set_index(frame.columns[0]).rename(settings.get("stub", "{}").format)
            heading = settings.get("heading", "")
            layout.tables.append(_table(heading, _as_text(frame), settings["header"]))
        return layout

    def as_text(self) -> str:
        """The summary as text.

        Returns
        -------
        str
            As `print` shows it.
        """
        return self._layout().as_text()

    def as_html(self) -> str:
        """The summary as HTML.

        Returns
        -------
        str
            With users' text escaped.
        """
        return self._layout().as_html()

    def as_latex(self, label: str = "") -> str:
        """The summary as LaTeX.

        Parameters
        ----------
        label : str
            A label to refer to it by.

        Returns
        -------
        str
            With users' text escaped. It needs the package booktabs.
        """
        return self._layout().as_latex() + (f"\n\\label{{{label}}}" if label else "")
