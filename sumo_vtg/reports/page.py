"""One self-contained HTML page: what was found, the main table, and then figures and details."""

import base64
import io
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib import rc_context
from matplotlib.figure import Figure

from sumo_vtg.common.files import FIGURE_FORMATS, to_json, write_atomically
from sumo_vtg.display.tables import TextTable
from sumo_vtg.reports.style import space_ticks, styled

_MOST_ROWS = 300


@styled
def save_figure(figure: Figure, path: Path, formats: Collection[str] = ()) -> None:
    """As `path`, a PNG, and beside it in each other format."""
    space_ticks(figure)
    if engine := figure.get_layout_engine():  # once, and not with a trial drawing for each format
        engine.execute(figure)
        with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
    for kind in ("png", *sorted(set(formats) - {"png"})):
        picture = io.BytesIO()
        options: Any = {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {"dpi": 300}
        figure.savefig(picture, format=kind, **options)
        write_atomically(path.with_suffix(f".{kind}"), picture.getvalue())


@dataclass
class Page:
    folder: Path
    title: str
    manifest: Mapping[str, Any]
    findings: Sequence[str]
    overview: TextTable
    warnings: Sequence[str] = ()
    format: str = "png"
    blocks: list[dict[str, Any]] = field(default_factory=list)
    _drawn: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        record = self.folder / ".figures"
        self._before = record.read_text().split() if record.exists() else []
        # Formats that were asked for earlier are kept up to date.
        self._formats = {"png", self.format, *(name.rpartition(".")[2] for name in self._before)} & {*FIGURE_FORMATS}
        self.overview = self.overview.cut(_MOST_ROWS, "the folder")

    def heading(self, text: str) -> None:
        self.blocks.append({"heading": text})

    def text(self, *paragraphs: str) -> None:
        self.blocks += [{"text": paragraph} for paragraph in paragraphs if paragraph]

    def table(self, rows: Any, caption: str = "") -> None:
        """`rows` is a table of text, or a data frame."""
        table = rows if isinstance(rows, TextTable) else TextTable.of(rows, caption=caption)
        if table.rows:
            self.blocks.append({"table": table.cut(_MOST_ROWS, "the folder")})

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        save_figure(figure, self.folder / f"{name}.png", self._formats)
        self._drawn += [f"{name}.{kind}" for kind in sorted(self._formats)]
        self.picture(self.folder / f"{name}.png", caption)

    def picture(self, path: Path, caption: str) -> None:
        self.blocks.append({"png": base64.b64encode(path.read_bytes()).decode(), "caption": caption, "file": path.stem})

    def _remove_stale_figures(self) -> None:
        """A figure of an earlier report in this folder would pass for one of this."""
        for path in self.folder.iterdir():
            if path.name in self._before and path.name not in self._drawn and path.suffix[1:] in FIGURE_FORMATS:
                path.unlink()
        write_atomically(self.folder / ".figures", "\n".join(self._drawn))

    def write(self) -> Path:
        self._remove_stale_figures()
        template = Environment(loader=PackageLoader(__package__), autoescape=True).get_template("report.html")
        blocks = [
            x
            for x, after in zip(self.blocks, [*self.blocks[1:], {"heading": ""}], strict=False)
            if not ("heading" in x and "heading" in after)
        ]
        path = self.folder / "report.html"
        write_atomically(path, template.render(page=self, blocks=blocks, settings=to_json(self.manifest["settings"])))
        return path
