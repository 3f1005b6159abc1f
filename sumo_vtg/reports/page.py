"""A report as one self-contained HTML page: the findings, the main table, and then figures and details."""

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
    """Save a figure as a PNG at `path`, and beside it under the same name in each of the other `formats`."""
    space_ticks(figure)
    # Lay the figure out once and drop the engine. Otherwise `savefig` would make a trial drawing for each format.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
    for format in ("png", *sorted(set(formats) - {"png"})):
        buffer = io.BytesIO()
        options: Any = {"pil_kwargs": {"compress_level": 2}} if format == "png" else {"dpi": 300}
        figure.savefig(buffer, format=format, **options)
        write_atomically(path.with_suffix(f".{format}"), buffer.getvalue())


@dataclass
class Page:
    """A report that is being put together.

    The page opens with `title`, `findings`, `warnings` and the `overview` table. The methods append `blocks` below
    those, and `write` saves the page as `report.html` in `folder`. Figures are saved as PNG and in `format`.
    """

    folder: Path
    title: str
    manifest: Mapping[str, Any]
    findings: Sequence[str]
    overview: TextTable
    warnings: Sequence[str] = ()
    format: str = "png"
    blocks: list[dict[str, Any]] = field(default_factory=list)
    _figure_files: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        record = self.folder / ".figures"  # lists the figure files of the folder's last report
        self._earlier_figure_files = record.read_text().split() if record.exists() else []
        # The formats of the last report are written again, so that none of its files is left out of date.
        self._formats = {"png", self.format, *(name.rpartition(".")[2] for name in self._earlier_figure_files)} & {
            *FIGURE_FORMATS
        }
        self.overview = self.overview.cut(_MOST_ROWS, "the folder")

    def heading(self, text: str) -> None:
        """Begin a section. Its heading is left out if the section stays empty."""
        self.blocks.append({"heading": text})

    def text(self, *paragraphs: str) -> None:
        """Add paragraphs, skipping empty ones."""
        self.blocks += [{"text": paragraph} for paragraph in paragraphs if paragraph]

    def link(self, target: str, words: str, rest: str) -> None:
        """Add a paragraph that begins with a link to a file in the folder."""
        self.blocks.append({"link": target, "words": words, "rest": rest})

    def table(self, rows: Any, caption: str = "") -> None:
        """Add a table, unless it is empty. `rows` is a data frame, or a `TextTable`, which keeps its own caption."""
        table = rows if isinstance(rows, TextTable) else TextTable.of(rows, caption=caption)
        if table.rows:
            self.blocks.append({"table": table.cut(_MOST_ROWS, "the folder")})

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Save a figure in the folder, as `name` with the suffix of each format, and add it to the page."""
        save_figure(figure, self.folder / f"{name}.png", self._formats)
        self._figure_files += [f"{name}.{kind}" for kind in sorted(self._formats)]
        self.picture(self.folder / f"{name}.png", caption)

    def picture(self, path: Path, caption: str) -> None:
        """Embed an existing PNG file in the page."""
        self.blocks.append({"png": base64.b64encode(path.read_bytes()).decode(), "caption": caption, "file": path.stem})

    def _remove_stale_figures(self) -> None:
        """Delete the last report's figures that this one did not draw, since they would pass for its own.

        The list of this report's figures is then stored for the next one.
        """
        for path in self.folder.iterdir():
            if (
                path.name in self._earlier_figure_files
                and path.name not in self._figure_files
                and path.suffix[1:] in FIGURE_FORMATS
            ):
                path.unlink()
        write_atomically(self.folder / ".figures", "\n".join(self._figure_files))

    def write(self) -> Path:
        """Write `report.html`, and return its path."""
        self._remove_stale_figures()
        template = Environment(loader=PackageLoader(__package__), autoescape=True).get_template("report.html")
        # A heading with nothing under it is dropped. The added heading makes that hold at the end of the page too.
        blocks = [
            block
            for block, next_block in zip(self.blocks, [*self.blocks[1:], {"heading": ""}], strict=False)
            if not ("heading" in block and "heading" in next_block)
        ]
        path = self.folder / "report.html"
        write_atomically(path, template.render(page=self, blocks=blocks, settings=to_json(self.manifest["settings"])))
        return path
