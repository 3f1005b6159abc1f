"""One self-contained HTML page of text, tables and figures."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from sumo_vtg.common.files import to_json, write_atomically
from sumo_vtg.reports.style import styled

_MOST_ROWS = 300


def cell(value: Any) -> str:
    """A value as people read it.

    >>> cell(1234.56), cell(0.012345), cell(float("nan"))
    ('1235', '0.0123', '–')
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 999.5 else f"{value:.3g}" if abs(value) < 10 else f"{value:.4g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(item)}" for key, item in value.items()) or "–"
    return ", ".join(map(cell, value)) or "–" if isinstance(value, list) else str(value)


@styled
def save_figure(figure: Figure, path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=170)
    write_atomically(path, picture.getvalue())


@dataclass
class Page:
    folder: Path
    title: str
    manifest: Mapping[str, Any]
    warnings: Sequence[str] = ()
    blocks: list[dict[str, Any]] = field(default_factory=list)
    _drawn: list[str] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self.blocks.append({"heading": text})

    def text(self, *paragraphs: str) -> None:
        self.blocks += [{"text": paragraph} for paragraph in paragraphs]

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        if len(table) > _MOST_ROWS:
            caption += f" The first {_MOST_ROWS} of {len(table)} rows; the CSV files hold all."
        rows = [[cell(value) for value in row] for row in table.head(_MOST_ROWS).astype(object).to_numpy()]
        if rows:
            self.blocks.append({"header": list(table), "rows": rows, "caption": caption})

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Save the figure as `name.png`, and show it."""
        save_figure(figure, self.folder / f"{name}.png")
        self._drawn.append(f"{name}.png")
        self.picture(self.folder / f"{name}.png", caption)

    def picture(self, path: Path, caption: str) -> None:
        self.blocks.append({"png": base64.b64encode(path.read_bytes()).decode(), "caption": caption})

    def _remove_stale_figures(self) -> None:
        """A figure of an earlier report in this folder would pass for one of this."""
        record = self.folder / ".figures"
        before = record.read_text().split() if record.exists() else []
        for path in self.folder.glob("*.png"):
            if path.name in before and path.name not in self._drawn:
                path.unlink()
        write_atomically(record, "\n".join(self._drawn))

    def write(self) -> Path:
        self._remove_stale_figures()
        template = Environment(loader=PackageLoader(__package__), autoescape=True).get_template("report.html")
        path = self.folder / "report.html"
        write_atomically(path, template.render(page=self, settings=to_json(self.manifest["settings"])))
        return path
