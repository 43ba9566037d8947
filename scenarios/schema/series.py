"""A series: one number, a list with a value per step, or a column of a file."""

from typing import Annotated, Any

from pydantic import BaseModel, Discriminator, StrictBool, StrictFloat, Tag

from .base import Limit
from .series_file import ForecastFile, SeriesFile

FILE_KEYS = {"file", "column"}


def _form(value: Any) -> str | None:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return "<number>"
    if isinstance(value, list | tuple):
        return "<list>"
    return "<file>" if isinstance(value, dict | SeriesFile) else None


def _form_or_synthetic(value: Any) -> str | None:
    if isinstance(value, dict | BaseModel) and not FILE_KEYS & dict(value).keys():
        return "<synthetic>"
    return _form(value)


def _choice(form: Any) -> Discriminator:
    return Discriminator(
        form,
        custom_error_type="series",
        custom_error_message="a number, a list with a value per step, or "
        '{ file = "data.csv", column = "name" }',
    )


Forms = (
    Annotated[float, Tag("<number>")]
    | Annotated[list[StrictFloat], Tag("<list>")]
    | Annotated[SeriesFile, Tag("<file>")]
)
Series = Annotated[Forms, _choice(_form)]
# For `Annotated[Forms | Annotated[Model, SYNTHETIC], OR_SYNTHETIC]`: a table with no file is drawn.
SYNTHETIC = Tag("<synthetic>")
OR_SYNTHETIC = _choice(_form_or_synthetic)
# A limit that is one number may be `inf`, which a plain document holds as text.
LimitSeries = Annotated[
    Annotated[Limit, Tag("<number>")]
    | Annotated[list[StrictFloat], Tag("<list>")]
    | Annotated[SeriesFile, Tag("<file>")],
    _choice(lambda value: "<number>" if isinstance(value, str) else _form(value)),
]
ForecastSeries = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[list[StrictFloat], Tag("<list>")]
    | Annotated[ForecastFile, Tag("<file>")],
    _choice(_form),
]
FlagSeries = Annotated[
    Annotated[bool, Tag("<number>")]
    | Annotated[list[StrictFloat | StrictBool], Tag("<list>")]
    | Annotated[SeriesFile, Tag("<file>")],
    _choice(lambda value: "<number>" if isinstance(value, bool) else _form(value)),
]
