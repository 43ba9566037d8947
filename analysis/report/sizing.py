"""The contents of the report on a search for sizes."""

from collections.abc import Sequence
from typing import Any

from ..study import Row, Sizing
from .cash_flow import cash_flow_section
from .parts import (
    Banner,
    Chart,
    Contents,
    Listing,
    Section,
    Tile,
    contents_of,
    money_tile,
    percent,
    without_empty_columns,
)
from .run import assumptions
from .studies import BEST_MARKER, audit_banners
from .style import ACCENT, ALARM, MUTED, as_text, money_title, new_figure
from .words import counted, written

_MOST_LISTED = 12
_SHOWN_ABOVE_BEST = 0.25  # of its cost; dearer candidates would flatten the picture


@contents_of.register
def sizing_contents(study: Sizing) -> Contents:
    rows, currency = study.rows, study.currency
    leader = study.best or study.nearest or {}
    how = "planned with foresight" if study.schedule else "in closed loop"
    subtitle = (
        f"Sizing: {counted(len(rows), 'candidate')} of {written(leader['hours'])} hours {how}"
    )
    if len(study.seeds) > 1:
        subtitle += f", each on the same {len(study.seeds)} draws"
    contents = Contents(
        study.name, subtitle, "", audit_banners(study, [row["label"] for row in rows])
    )
    contents.banners += [Banner("warning", remark) for remark in study.remarks]
    if study.best:
        text = f"Best, by its net present cost with any penalty: {leader['label']}"
        contents.banners.append(Banner("plain", text))
    tiles = [
        money_tile("Net present cost", leader["net_present_cost"], currency),
        money_tile("Capital", leader["capital_cost"], currency),
        Tile("Levelised cost per kWh", written(leader["levelised_cost_per_kwh"]), currency),
        Tile("Payback", written(leader["payback_years"]), "years"),
        Tile("Rate of return", written(percent(leader["internal_rate_of_return"])), "%"),
        Tile("Renewable share", written(percent(leader["renewable_share"])), "%"),
    ]
    contents.tiles = [tile for tile in tiles if tile.value != "–"]
    near = [rows[number] for number in _unlike(study)] or [leader]
    title = "Near-best designs, within 1 %" if study.best else "The nearest design"
    listings = [
        _designs(study, title, [""] * len(near), near)._replace(marked=0),
        _designs(study, "All candidates", _marks(study), rows)._replace(folded=True),
    ]
    contents.sections = [
        Section("Sizes", [_cost_against(study, key, leader) for key in study.ranges], listings),
        *_foresight(study, leader),
        *cash_flow_section(leader, None if study.base is None else rows[study.base], currency),
        assumptions([*study.assumptions, *leader["notes"]]),
    ]
    return contents


def _marks(study: Sizing) -> list[str]:
    return [
        "failed" if "error" in row else "base" if number == study.base else ""
        for number, row in enumerate(study.rows)
    ]


def _unlike(study: Sizing) -> list[int]:
    """The best, and of the near-best those that differ most: a search crowds around its answer."""

    def apart(one: int, other: int) -> float:
        first, second = study.rows[one]["settings"], study.rows[other]["settings"]
        ranges = study.ranges.items()
        return sum(abs(first[key] - second[key]) / (high - low) for key, (low, high) in ranges)

    chosen = study.near_best[:1]
    while len(chosen) < min(_MOST_LISTED, len(study.near_best)):
        chosen.append(max(study.near_best, key=lambda one: min(apart(one, n) for n in chosen)))
    return sorted(chosen, key=study.near_best.index)


def _designs(study: Sizing, title: str, names: Sequence[str], rows: Sequence[Row]) -> Listing:
    def span(interval: Sequence[float] | None) -> str:
        return f"{written(interval[0])} to {written(interval[1])}" if interval else ""

    def money(value: float | None) -> float | None:
        return round(value or 0, 2) or None

    bounded = list(study.at_most | study.at_least)
    table = [
        [
            *(name, *(row["settings"][key] for key in study.ranges)),
            *(row.get("net_present_cost"), span(row.get("interval"))),
            *(money(row.get("present_penalty")), money(row.get("above_best"))),
            *(span(row.get("above_best_interval")), row.get("capital_cost")),
            percent(row.get("internal_rate_of_return")),
            *(row.get("bounded", {}).get(figure) for figure in bounded),
        ]
        for name, row in zip(names, rows, strict=True)
    ]
    headings = ["", *study.ranges, "Net present cost", "95 % interval", "Present penalty"]
    headings += ["Above the best", "Its paired 95 % interval", "Capital", "Rate of return (%)"]
    title = f"{title} ({study.currency})" if study.currency else title
    return without_empty_columns(Listing(title, [*headings, *bounded], table))


def _foresight(study: Sizing, leader: Row) -> list[Section]:
    if not study.foresight:
        return []
    planned, run = study.foresight["planned"], study.foresight["closed_loop"]
    rows = {"Sized and planned with foresight": planned, "The same sizes in closed loop": run}
    if not study.schedule:
        rows["Sized in closed loop"] = leader
    remarks = [
        f"With any penalty, the sizes found with foresight cost {written(_cost(run))} in closed "
        f"loop, against {written(_cost(planned))} as planned."
    ]
    if not run["meets_bounds"]:
        remarks.append("They then break the bounds.")
    listing = _designs(study, "With and without foresight", list(rows), list(rows.values()))
    return [Section("Foresight", listings=[listing], remarks=remarks)]


def _cost(row: Row) -> float:
    return row["net_present_cost"] + row["present_penalty"]


def _cost_against(study: Sizing, key: str, leader: Row) -> Chart:
    figure = new_figure(as_text(key, 50), money_title("With penalty", study.currency))
    ran = [row for row in study.rows if "error" not in row]
    near = [study.rows[number] for number in study.near_best]

    def add(name: str, rows: Sequence[Row], marker: dict[str, Any]) -> None:
        if rows:
            figure.add_scatter(
                x=[row["settings"][key] for row in rows],
                y=list(map(_cost, rows)),
                hovertext=[
                    f"{as_text(row['label'], 160)}<br>{written(_cost(row))}" for row in rows
                ],
                hoverinfo="text",
                mode="markers",
                marker=marker,
                name=name,
            )

    others = [row for row in ran if row["meets_bounds"] and not any(row is one for one in near)]
    add("Tried", others, {"color": MUTED, "size": 6, "opacity": 0.6})
    breaking = [row for row in ran if not row["meets_bounds"]]
    add("Breaks a bound", breaking, {"color": ALARM, "size": 6, "symbol": "x", "opacity": 0.6})
    add("Within 1 %", near, {"color": ACCENT, "size": 7})
    add("Best" if study.best else "Nearest", [leader], BEST_MARKER)
    caption = "Net present cost of each candidate."
    if len(study.ranges) > 1:
        caption += " Their other sizes differ too."
    low, top = min(map(_cost, ran)), _cost(leader) + _SHOWN_ABOVE_BEST * abs(_cost(leader))
    if low < top < max(map(_cost, ran)):
        figure.update_yaxes(range=[low - (top - low) / 20, top])
        shown = [row["settings"][key] for row in ran if _cost(row) <= top]
        if margin := (max(shown) - min(shown)) / 10:
            figure.update_xaxes(range=[min(shown) - margin, max(shown) + margin])
        caption += " The dearest lie outside the picture."
    return Chart(f"cost_by_{key}", f"Cost against {key}", caption, figure, wide=False)
