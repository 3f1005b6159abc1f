"""Tables of text, and their forms in the terminal, in a notebook and in LaTeX."""

import html
import io
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from sumo_vtg.display.names import label, name_and_unit
from sumo_vtg.display.numbers import cell, counted, shown

WIDTH = 100
_FOLLOWER_COLUMNS = ("vehicle", "min_ttc_s", "min_gap_m", "tet_s", "max_drac_m_s2", "energy_kwh_100km", "l2_gain")
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "–": "--", "²": "$^2$", "³": "$^3$", "₂": "$_2$"},
    **{"ρ": r"$\rho$", "γ": r"$\gamma$", "\n": " "},
}
# Inside a document these two commands are the same, so there the file is only its table.
_OPEN = r"""\expandafter\ifx\csname @onlypreamble\expandafter\endcsname\csname @notprerr\endcsname
\def\sumovtgend{}\else
\documentclass{article}\pagestyle{empty}\oddsidemargin=-1.5cm\textwidth=19cm\parindent=0pt
\def\sumovtgend{\end{document}}\begin{document}\fi
"""


class TextTable(NamedTuple):
    keys: list[str]
    rows: list[list[str]]
    caption: str = ""

    @classmethod
    def of(cls, records: Any, keys: Iterable[str] | None = None, caption: str = "") -> Self:
        """From a data frame or a list of dicts. Of `keys`, those that are there."""
        records = records.to_dict("records") if hasattr(records, "to_dict") else list(records)
        keys = [key for key in keys or (records[0] if records else ()) if any(key in row for row in records)]
        return cls(keys, [[shown(key, row.get(key)) for key in keys] for row in records], caption)

    def cut(self, most: int, where: str) -> Self:
        if len(self.rows) <= most:
            return self
        caption = f"{self.caption} The first {most} of {len(self.rows)} rows; {where} holds all.".strip()
        return self._replace(rows=self.rows[:most], caption=caption)

    @property
    def header(self) -> list[str]:
        return list(map(label, self.keys))

    @property
    def numeric(self) -> list[bool]:
        return [
            all(re.match(r"\(?-?[\d–]|$|n/a", row[i]) for row in self.rows) and i > 0 for i in range(len(self.keys))
        ]

    def _header_lines(self, at: int) -> list[str]:
        name, unit = name_and_unit(self.keys[at])
        width = max([10, len(unit) + 2, *(len(row[at]) for row in self.rows)])
        return [
            *textwrap.wrap(name, width, break_long_words=False, break_on_hyphens=False),
            *[f"({unit})"] * bool(unit),
        ]

    def text(self, width: int = WIDTH) -> str:
        from rich import box, console, table, text

        drawn = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for at, is_numeric in enumerate(self.numeric):
            header = text.Text("\n".join(self._header_lines(at)))
            drawn.add_column(header, justify="right" if is_numeric else "left", overflow="fold")
        for row in self.rows:
            drawn.add_row(*map(text.Text, row))
        console.Console(file=(page := io.StringIO()), width=width, color_system=None, force_jupyter=False).print(drawn)
        return "\n".join([*map(str.rstrip, page.getvalue().splitlines()), *textwrap.wrap(self.caption, width)])

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            kinds = [
                "number" if is_numeric else "short" * (len(x) < 18)
                for x, is_numeric in zip(cells, numeric, strict=True)
            ]
            return "".join(f'<{tag} class="{k}">{html.escape(x)}</{tag}>' for x, k in zip(cells, kinds, strict=True))

        numeric = self.numeric
        rows = "".join(
            f"<tr>{cells}</tr>\n" for cells in (line("th", self.header), *(line("td", x) for x in self.rows))
        )
        return f"<table><caption>{html.escape(self.caption)}</caption>\n{rows}</table>"

    def latex(self) -> str:
        """A `tabular` that needs no package. It compiles alone, and can be `\\input`."""

        def line(cells: Iterable[str]) -> str:
            escaped = (re.sub(r"^-(?=\d)", "$-$", text.translate(str.maketrans(_LATEX))) for text in cells)
            return " & ".join(escaped) + r" \\"

        columns = [self._header_lines(at) for at in range(len(self.keys))]
        depth = max(map(len, columns), default=0)
        header = zip(*([""] * (depth - len(lines)) + lines for lines in columns), strict=True)
        begin = r"{\small\begin{tabular}{" + "".join("lr"[is_numeric] for is_numeric in self.numeric) + "}"
        body = [begin, r"\hline", *map(line, header), r"\hline", *map(line, self.rows), r"\hline", r"\end{tabular}}"]
        return f"% {' '.join(self.caption.split())}\n{_OPEN}" + "\n".join(body) + "\n\\sumovtgend\n"


def measure_table(summary: Mapping[str, Any], keys: Iterable[str], caption: str = "") -> TextTable:
    """A row for each measure that is defined."""
    rows = [[label(key), shown(key, summary[key])] for key in dict.fromkeys(keys) if summary.get(key) is not None]
    return TextTable(["Measure", "Value"], rows, caption)


def follower_table(followers: Sequence[Mapping[str, Any]], more: Sequence[str] = (), most: int = 12) -> TextTable:
    """`more` columns take the place of the least telling."""
    keys = [key for key in _FOLLOWER_COLUMNS if not (len(more) > 1 and key in ("tet_s", "max_drac_m_s2"))]
    keys, caption = ["file"] * (len({row.get("file") for row in followers}) > 1) + keys + list(more), ""
    if len(followers) > most:
        caption = f"The {most} of {len(followers)} followers with the least TTC. "
        followers = sorted(followers, key=lambda row: row["min_ttc_s"] or math.inf)[:most]
    doubted = [row["l2_gain"] is not None and not row["l2_gain_reliable"] for row in followers]
    rows = [
        {**row, "l2_gain": f"({shown('', row['l2_gain'])})"} if x else row
        for row, x in zip(followers, doubted, strict=True)
    ]
    return TextTable.of(rows, keys, (caption + "A gain in brackets cannot be trusted." * any(doubted)).strip())


def gain_findings(followers: Sequence[Mapping[str, Any]]) -> list[str]:
    gains = [row["l2_gain"] for row in followers if row["l2_gain_reliable"]]
    if not gains:
        return []
    span = " to ".join(dict.fromkeys(map(cell, (min(gains), max(gains)))))
    return [
        f"The L2 gain is {span} where it can be trusted, and above 1 for {sum(x > 1 for x in gains)} of "
        f"{counted(len(gains), 'car')}."
    ]


class Displayable:
    """A result that prints briefly, and as its main table in a notebook."""

    @property
    def findings(self) -> list[str]:
        """What was found, in a few sentences."""
        raise NotImplementedError

    @property
    def overview(self) -> TextTable:
        """The main table, rounded, as text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return textwrap.fill(
            f"<{type(self).__name__}: {' '.join(self.findings[:2])}>", WIDTH, max_lines=4, placeholder=" …>"
        )

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(' '.join(self.findings))}</p>{self.overview.cut(60, 'the result').html()}"
