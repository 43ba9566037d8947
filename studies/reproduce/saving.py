"""Writes a reproduction as a page, a workbook, CSV or JSON, by the file's suffix."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from ...analysis.storage.export import write_csv, write_excel
from ...analysis.storage.files import check_output, replacing
from ...errors import InputError
from .sheets import QUICK_WARNING, Curves, Reproduction, log_axis, text_of


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _chart(curves: Curves, first: bool) -> str:
    from ...analysis.report.style import SERIES, new_figure

    low, high = log_axis(curves)
    figure = new_figure(curves.x_label, curves.y_label)
    for (name, line), (colour, symbol) in zip(curves.lines.items(), SERIES, strict=False):
        x, y = np.transpose(line)
        mode = "lines+markers" if len(line) < 20 else "lines"
        look = {"mode": mode, "line_color": colour, "marker_symbol": symbol}
        figure.add_scatter(x=x, y=np.maximum(y, low), name=name, **look)
    figure.update_yaxes(type="log", range=np.log10([0.9 * low, high]), dtick=1, tickformat="~f")
    html: str = figure.to_html(
        full_html=False, include_plotlyjs=first, config={"displaylogo": False}
    )
    return html


def _page(path: Path, whole: Reproduction) -> None:
    from jinja2 import Template

    source = (Path(__file__).parent / "templates" / "page.html").read_text(encoding="utf-8")
    charts = [(one, _chart(one, first=not number)) for number, one in enumerate(whole.curves)]
    page = Template(source, autoescape=True).render(
        whole=whole, charts=charts, text_of=text_of, quick_warning=QUICK_WARNING
    )
    _write_text(path, page)


def _frames(whole: Reproduction) -> dict[str, pd.DataFrame]:
    frames = {one.name: pd.DataFrame(one.rows, columns=one.columns) for one in whole.tables}
    for one in whole.curves:
        points = [(name, *point) for name, line in one.lines.items() for point in line]
        frames[one.name] = pd.DataFrame(points, columns=["line", one.x_label, one.y_label])
    notes = [
        ("paper", whole.citation),
        *[("warning", QUICK_WARNING)] * whole.quick,
        *((one.name, f"{one.title}. {one.note}".strip()) for one in whole.tables),
        *(("input", line) for line in whole.inputs),
        *(("difference", line) for line in whole.differences),
    ]
    return frames | {"notes": pd.DataFrame(notes, columns=["about", "note"])}


def _workbook(path: Path, whole: Reproduction) -> None:
    write_excel(path, _frames(whole))


def _csv(path: Path, whole: Reproduction) -> None:
    """The tables differ in shape, so one file holds them as a cell a line."""
    cells = [
        (name, number, column, value)
        for name, frame in _frames(whole).items()
        for number, row in enumerate(frame.to_dict("records"), start=1)
        for column, value in row.items()
    ]
    write_csv(path, pd.DataFrame(cells, columns=["table", "row", "column", "value"]))


def _json(path: Path, whole: Reproduction) -> None:
    _write_text(path, json.dumps(asdict(whole), indent=2, allow_nan=False) + "\n")


_WRITERS: dict[str, Callable[[Path, Reproduction], None]] = {
    ".html": _page,
    ".xlsx": _workbook,
    ".csv": _csv,
    ".json": _json,
}


def check_target(path: Path) -> None:
    """Refuse, before the experiments run, a file that could not be written after them."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: its suffix names no format. Use one of {', '.join(_WRITERS)}.")
    check_output(path)


def save(path: Path, whole: Reproduction) -> None:
    _WRITERS[path.suffix.lower()](path, whole)
