"""A result or a study as Plotly figures, and as one HTML page that needs no network."""

import os
import pkgutil
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from ...errors import InputError
from ..result import Result, open_result
from ..storage.files import PathLike, check_output, partial_path, replacing
from ..storage.study_file import is_study
from ..study import Study, open_study
from .parts import Contents, contents_of
from .style import add_hovers
from .words import written

Reported = Result | Study | PathLike


def figures(source: Reported) -> dict[str, go.Figure]:
    """The report's figures, to show or change one by one.

    Parameters
    ----------
    source : Result, Sweep, Comparison, Sizing, Survival, str or path
        A result or a study, or the file of either.

    Returns
    -------
    dict of plotly.graph_objects.Figure
        By name.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> "dispatch" in chronogrid.figures(chronogrid.schedule(day))
    True
    """
    return {chart.name: chart.figure for chart in _contents(source).charts}


def write_report(source: Reported, path: PathLike) -> None:
    """Write a report as one HTML page that needs no network.

    Parameters
    ----------
    source : Result, Sweep, Comparison, Sizing, Survival, str or path
        A result or a study, or the file of either.
    path : str or path
        The page to write; its name ends in .html.

    Returns
    -------
    None

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> chronogrid.write_report(chronogrid.schedule(day), "day.html")
    """
    own = source.path if isinstance(source, Result) else source
    check_output(path, [own, partial_path(own)] if isinstance(own, str | os.PathLike) else [])
    if Path(path).suffix.lower() not in (".html", ".htm", ""):
        raise InputError(f"{path}: a report is a web page. Give a name that ends in .html.")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["written"] = written
    # No "<" may stand in a script element, where "</script>" in a name would end it.
    environment.filters["plotly_json"] = lambda figure: figure.to_json().replace("<", "\\u003c")
    page = environment.get_template("report.html").render(
        contents=_contents(source), plotly_js=get_plotlyjs(), version=version("chronogrid")
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _contents(source: Reported) -> Contents:
    if isinstance(source, str | os.PathLike):
        source = open_study(source) if is_study(source) else open_result(source)
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):  # they register the pages
        import_module(f".{module.name}", __package__)
    contents = contents_of(source)
    for chart in contents.charts:
        add_hovers(chart.figure)
    return contents
