"""`--weather FILE…`, and the table of weather years."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from .output import print_table, say

WeatherOption = Annotated[
    list[str] | None,
    typer.Option(
        "--weather", metavar="FILE...", help="Years of weather: several files, or one with several."
    ),
]


def with_weather_spread(arguments: Sequence[str]) -> list[str]:
    """`--weather A B` as `--weather A --weather B`, since the parser's options take one value."""
    spread: list[str] = []
    for word in arguments:
        follows = spread[-2:-1] == ["--weather"] or "".join(spread[-1:]).startswith("--weather=")
        is_scenario = word.lower().endswith(".toml") or not ("." in word or os.path.isfile(word))
        if follows and not word.startswith("-") and not is_scenario:
            spread.append("--weather")
        spread.append(word)
    return spread


def show_weather_years(figures: Mapping[str, Any], title: str = "Over the weather years") -> None:
    """Print what `weather_figures` gave, if anything."""
    from ..analysis.over_weather import weather_table

    if figures.get("p50"):
        costs, plants, rows = weather_table(figures)
        headings = [*(key.replace("_", " ") for key in costs), *(f"{one}, kWh" for one in plants)]
        say()
        print_table(["year", *headings], rows, title)
        for remark in figures["weather_remarks"]:
            say(remark)
