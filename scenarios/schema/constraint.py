"""`[[constraint]]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..caps import LARGEST_NUMBER
from .base import Amount, Name, Section, key
from .series import Series

Factor = Annotated[float, Field(strict=True, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]


class ConstraintSection(Section):
    """A linear rule of your own, which the optimisers keep unless breaking it is cheaper."""

    name: Name = key("constraint", "", "Its name in results and settings.")
    terms: dict[str, Factor] = key(
        ...,
        "",
        'Factors by dispatch column, as `{ "gas.power_kw" = 1 }`. A column ends in `power_kw`, '
        "`on` or `stored_kwh`, or is the site's `co2_kg_per_h` or `fuel_l_per_h`.",
        min_length=1,
    )
    at_most: Series | None = key(None, "", "Upper bound on the sum of the terms.")
    at_least: Series | None = key(None, "", "Lower bound.")
    over: Literal["step", "day", "month", "study"] = key(
        "step", "", "Other than a step, the bounds are one number each, and hold for the sum × dt."
    )
    price: Amount = key(..., "money", "Penalty on the excess; for a step, on the excess × dt.")

    @field_validator("terms", mode="before")
    @classmethod
    def _with_dots(cls, terms: Any) -> Any:
        """Without quotes, TOML reads `gas.power_kw = 1` as a table within a table."""
        while isinstance(terms, dict) and any(isinstance(one, dict) for one in terms.values()):
            flat = {name: one for name, one in terms.items() if not isinstance(one, dict)}
            for name, table in terms.items():
                if isinstance(table, dict):
                    flat |= {f"{name}.{column}": one for column, one in table.items()}
            terms = flat
        return terms

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if not self.given("at_most", "at_least"):
            raise ValueError("has no bound. Give at_most, at_least or both.")
        for name in self.given("at_most", "at_least"):
            if self.over != "step" and not isinstance(getattr(self, name), float):
                raise ValueError(
                    f'{name} is a series, but over is "{self.over}". Give one number, or set '
                    'over = "step".'
                )
        return self
