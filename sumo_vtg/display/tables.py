"""Tables of formatted text, and how they are rendered for the terminal, HTML and LaTeX."""

import html
import io
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from sumo_vtg.display.names import label, name_and_unit
from sumo_vtg.display.numbers import cell, counted, shown

WIDTH = 100  # characters; no line of text is wider
_FOLLOWER_COLUMNS = ("vehicle", "min_ttc_s", "min_gap_m", "tet_s", "max_drac_m_s2", "energy_kwh_100km", "l2_gain")
_LATEX_ESCAPES = {
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "*": "{*}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "±": r"$\pm$",
    "–": "--",
    "²": "$^2$",
    "³": "$^3$",
    "₂": "$_2$",
    "ρ": r"$\rho$",
    "γ": r"$\gamma$",
    "\n": " ",
}
# This opens a document only if the file is compiled alone. After \begin{document}, LaTeX makes \@onlypreamble equal to
# \@notprerr, so a file that is \input there adds nothing but its table.
_LATEX_PREAMBLE = r"""\expandafter\ifx\csname @onlypreamble\expandafter\endcsname\csname @notprerr\endcsname
\def\sumovtgend{}\else
\documentclass{article}\pagestyle{empty}\oddsidemargin=-1.5cm\textwidth=19cm\parindent=0pt
\def\sumovtgend{\end{document}}\begin{document}\fi
"""


class TextTable(NamedTuple):
    """A table whose cells are already rounded and formatted.

    `keys` names the columns, and each of `rows` has one string for each key. A key that `display.names` knows gets its
    name and unit as the column's heading; any other key is the heading itself.
    """

    keys: list[str]
    rows: list[list[str]]
    caption: str = ""
    alerts: frozenset[tuple[int, int]] = frozenset()
    """The row and the column of each cell that must stand out on a page, such as a crash."""

    @classmethod
    def of(cls, records: Any, keys: Iterable[str] | None = None, caption: str = "") -> Self:
        """Build a table from a data frame or a list of dicts.

        `keys` chooses the columns, by default those of the first record. A key that no record has is left out.
        """
        records = records.to_dict("records") if hasattr(records, "to_dict") else list(records)
        keys = [key for key in keys or (records[0] if records else ()) if any(key in row for row in records)]
        return cls(keys, [[shown(key, row.get(key)) for key in keys] for row in records], caption)

    def cut(self, most: int, where: str) -> Self:
        """Return the table with at most `most` rows. If any are dropped, the caption says that `where` holds all."""
        if len(self.rows) <= most:
            return self
        caption = f"{self.caption} The first {most} of {len(self.rows)} rows; {where} holds all.".strip()
        return self._replace(rows=self.rows[:most], caption=caption)

    @property
    def header(self) -> list[str]:
        """The heading of each column, with its unit."""
        return list(map(label, self.keys))

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds only numbers or blanks, and so is aligned right. The first never is."""
        return [
            all(re.match(r"\(?-?[\d–]|$|n/a", row[i]) for row in self.rows) and i > 0 for i in range(len(self.keys))
        ]

    def _header_lines(self, column: int) -> list[str]:
        """Wrap a column's heading to about the width of its cells, with the unit on a line of its own."""
        name, unit = name_and_unit(self.keys[column])
        width = max([10, len(unit) + 2, *(len(row[column]) for row in self.rows)])
        lines = textwrap.wrap(name, width, break_long_words=False, break_on_hyphens=False)
        if unit:
            lines.append(f"({unit})")
        return lines

    def text(self, width: int = WIDTH) -> str:
        """Render the table and its caption as plain text, at most `width` characters wide."""
        from rich import box, console, table, text

        rich_table = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for column, is_numeric in enumerate(self.numeric):
            header = text.Text("\n".join(self._header_lines(column)))
            rich_table.add_column(header, justify="right" if is_numeric else "left", overflow="fold")
        for row in self.rows:
            rich_table.add_row(*map(text.Text, row))
        console.Console(file=(buffer := io.StringIO()), width=width, color_system=None, force_jupyter=False).print(
            rich_table
        )
        return "\n".join([*map(str.rstrip, buffer.getvalue().splitlines()), *textwrap.wrap(self.caption, width)])

    def html(self) -> str:
        """Render the table and its caption as an HTML `table` element."""

        def css_class(text: str, is_numeric: bool) -> str:
            if is_numeric:
                return "number"
            return "short" if len(text) < 18 else ""  # a report does not wrap short cells

        def line(tag: str, cells: Sequence[str], row: int = -1) -> str:
            alerts = (" alert" if (row, column) in self.alerts else "" for column in range(len(cells)))
            return "".join(
                f'<{tag} class="{css_class(text, is_numeric)}{alert}">{html.escape(text)}</{tag}>'
                for text, is_numeric, alert in zip(cells, numeric, alerts, strict=True)
            )

        numeric = self.numeric
        lines = [line("th", self.header), *(line("td", cells, row) for row, cells in enumerate(self.rows))]
        rows = "".join(f"<tr>{cells}</tr>\n" for cells in lines)
        return f"<table><caption>{html.escape(self.caption)}</caption>\n{rows}</table>"

    def latex(self) -> str:
        """Render the table as a LaTeX `tabular` that needs no package. It compiles alone, and can be `\\input`."""

        def line(cells: Iterable[str]) -> str:
            escaped = (re.sub(r"^-(?=\d)", "$-$", text.translate(str.maketrans(_LATEX_ESCAPES))) for text in cells)
            return " & ".join(escaped) + r" \\"

        columns = [self._header_lines(column) for column in range(len(self.keys))]
        depth = max(map(len, columns), default=0)
        header = zip(*([""] * (depth - len(lines)) + lines for lines in columns), strict=True)
        begin = r"{\small\begin{tabular}{" + "".join("r" if is_numeric else "l" for is_numeric in self.numeric) + "}"
        body = [begin, r"\hline", *map(line, header), r"\hline", *map(line, self.rows), r"\hline", r"\end{tabular}}"]
        return f"% {' '.join(self.caption.split())}\n{_LATEX_PREAMBLE}" + "\n".join(body) + "\n\\sumovtgend\n"


def measure_table(summary: Mapping[str, Any], keys: Iterable[str], caption: str = "") -> TextTable:
    """Return a table of names and values, with a row for each of `keys` that has a value in `summary`."""
    rows = [[label(key), shown(key, summary[key])] for key in dict.fromkeys(keys) if summary.get(key) is not None]
    return TextTable(["Measure", "Value"], rows, caption)


def follower_table(followers: Sequence[Mapping[str, Any]], more: Sequence[str] = (), most: int = 12) -> TextTable:
    """Return a table of the followers' measures, with a row for each follower.

    `more` names further columns. If there are several, they replace TET and DRAC, which say the least. Of more than
    `most` followers, those with the lowest TTC are shown. An L2 gain that is not reliable is put in brackets.
    """
    keys = [key for key in _FOLLOWER_COLUMNS if not (len(more) > 1 and key in ("tet_s", "max_drac_m_s2"))]
    if len({row.get("file") for row in followers}) > 1:
        keys.insert(0, "file")
    keys.extend(more)
    caption = ""
    if len(followers) > most:
        caption = f"The {most} of {len(followers)} followers with the least TTC. "
        followers = sorted(followers, key=lambda row: row["min_ttc_s"] or math.inf)[:most]
    unreliable = [row["l2_gain"] is not None and not row["l2_gain_reliable"] for row in followers]
    rows = [
        {**row, "l2_gain": f"({shown('', row['l2_gain'])})"} if is_unreliable else row
        for row, is_unreliable in zip(followers, unreliable, strict=True)
    ]
    if any(unreliable):
        caption += "A gain in brackets cannot be trusted."
    return TextTable.of(rows, keys, caption.strip())


def gain_findings(followers: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a list with one sentence on the followers' reliable L2 gains, or an empty list if none is reliable."""
    gains = [row["l2_gain"] for row in followers if row["l2_gain_reliable"]]
    if not gains:
        return []
    span = " to ".join(dict.fromkeys(map(cell, (min(gains), max(gains)))))
    return [
        f"The estimated L2 gain is {span} where it can be trusted, and above 1 for {sum(x > 1 for x in gains)} of "
        f"{counted(len(gains), 'car')}. Such an estimate can be off by a tenth or more."
    ]


class Displayable:
    """The base of the result classes: a result prints as a short summary, and in a notebook as its main table."""

    @property
    def findings(self) -> list[str]:
        """The main results, as a few sentences."""
        raise NotImplementedError

    @property
    def overview(self) -> TextTable:
        """The main table, with its numbers rounded and formatted as text."""
        raise NotImplementedError

    @property
    def tables(self) -> list[TextTable]:
        """The tables that a command prints. Most results have only `overview`."""
        return [self.overview]

    def __repr__(self) -> str:
        return textwrap.fill(
            f"<{type(self).__name__}: {' '.join(self.findings[:2])}>", WIDTH, max_lines=4, placeholder=" …>"
        )

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(' '.join(self.findings))}</p>{self.overview.cut(60, 'the result').html()}"
