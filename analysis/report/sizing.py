"""The contents of the report on a search for sizes."""

import re
from collections.abc import Sequence
from typing import Any

from ..cash_flow import cost_with_penalty
from ..study import Row, Sizing
from .assumptions import assumptions
from .cash_flow import cash_flow_section
from .labels import design, design_parts, in_words, is_size, quantity, spelled
from .lifetime import years_sections
from .parts import Banner, Chart, Contents, Listing, Section, contents_of, without_empty_columns
from .saving import project_saving, worth_tiles
from .studies import audit_banners
from .style import ACCENT, ALARM, MUTED, add_star, as_text, hover_text, money_title, new_figure
from .weather import weather_answer, weather_sections
from .words import capitalised, counted, duration, interval, listed, money, share

_FIGURES = (
    *("net_present_cost", "interval", "present_penalty", "above_best", "above_best_interval"),
    *("capital_cost", "internal_rate_of_return"),
)
_MOST_LISTED = 12
_SHOWN_ABOVE_BEST = 0.25  # of its cost; dearer candidates would flatten the picture


@contents_of.register
def sizing_contents(study: Sizing) -> Contents:
    rows, currency = study.rows, study.currency
    leader = study.best or study.nearest or {}
    how = "planned with foresight" if study.schedule else "in closed loop"
    span = "over the project's years" if study.lifetime else duration(leader["hours"])
    subtitle = f"Sizing: {counted(len(rows), 'candidate')}, each {span} {how}"
    if draws := len(leader.get("net_present_cost_by_seed", ())):
        subtitle += f", on the same {draws} draws"
    base = None if study.base is None else rows[study.base]
    names = [capitalised(_name(study, row)) for row in rows]
    contents = Contents(
        study.name, subtitle, _answer(study, leader, base), audit_banners(study, names)
    )
    contents.answer += weather_answer(vars(study), currency)
    contents.banners += [
        Banner("warning", capitalised(in_words(remark, currency)))
        for remark in study.remarks
        if not remark.startswith("No candidate meets")  # the answer says so
    ]
    contents.tiles = worth_tiles(leader, base, currency, ["renewable_share"])
    near = [rows[number] for number in _unlike(study)] or [leader]
    title = "Near-best designs, within 1 %" if study.best else "The nearest design"
    listings = [
        _designs(study, title, [""] * len(near), near)._replace(marked=0),
        _designs(study, "All candidates", _marks(study), rows)._replace(folded=True),
    ]
    charts = [_cost_against(study, key, leader) for key in study.ranges]
    contents.sections = [
        Section("Sizes", charts, listings, _interpolated(study)),
        *_foresight(study, leader),
        *weather_sections(vars(study), currency),
        *years_sections(leader, currency),
        *cash_flow_section(leader, base, currency),
        assumptions(study.assumptions, leader["notes"]),
    ]
    return contents


def _name(study: Sizing, row: Row) -> str:
    return design(row["settings"], study.currency, row.get("sizes"))


def _answer(study: Sizing, leader: Row, base: Row | None) -> str:
    name = _name(study, leader)
    if not study.best:
        return (
            f"No design meets the bounds. The nearest has {name}, and {_breaches(study, leader)}."
        )
    sizes = [value for key, value in leader["settings"].items() if is_size(key)]
    if base and base["label"] == leader["label"]:
        opening = "Build nothing: no design" if sizes and not any(sizes) else "Keep the base: none"
        return f"{opening} tried is better than {_base_name(study, base)}. " + project_saving(
            leader, None, "", study.currency
        )
    if base is None or "error" in base:
        base, base_name = None, ""
    else:
        base_name = _base_name(study, base)
    if timed := _only_timed(leader):
        name = re.sub(r" built (?=in year \d|at the start)", " ", name)
    answer = f"{'Build' if any(sizes) or timed else 'Choose'} {name}. "
    answer += project_saving(leader, base, base_name, study.currency)
    if base and not base["meets_bounds"]:
        answer += f" That base is ruled out: it has {_breaches(study, base)}."
    elif base and (ends := base.get("above_best_interval")) and ends[0] < 0 < ends[1]:
        answer += " That difference is within the noise of the draws."
    return answer


def _only_timed(row: Row) -> bool:
    """Whether it has equipment whose year of building is varied, and whose size is not."""
    sized = {key.rpartition(".")[0] for key in row["settings"] if is_size(key)}
    return any(
        key.endswith(".built_in_year") and key.rpartition(".")[0] not in sized
        for key in row["settings"]
    )


def _base_name(study: Sizing, base: Row) -> str:
    """As "the generators alone", where the base has none of what is sized."""
    settings = {k: v for k, v in base["settings"].items() if not k.endswith(".built_in_year")}
    if (
        not settings
        or _only_timed(base)
        or any(settings.values())
        or not all(map(is_size, settings))
    ):
        return f"the base, with {_name(study, base)}"
    kinds = dict.fromkeys(
        one["kind"] for one in base["equipment"].values() if "unserved_kwh" not in one
    )
    sources = [
        "generators" if kind == "unit" else spelled(kind)
        for kind in kinds
        if base["sizes"].get(f"{kind}_kw", 1) and kind != "inverter"
    ]
    return f"the {listed(sources)} alone" if sources else "building nothing"


def _breaches(study: Sizing, row: Row) -> str:
    broken = []
    for side, sign, limits in (("most", 1, study.at_most), ("least", -1, study.at_least)):
        for figure, limit in limits.items():
            value, own = row["bounded"][figure], quantity(figure, study.currency)
            if value is None or sign * (value - limit) > 0:
                broken.append(
                    f"{own.words} {own.text(value)} where at {side} {own.text(limit)} is asked"
                )
    return listed(broken)


def _interpolated(study: Sizing) -> list[str]:
    if not (found := study.interpolation):
        return []
    cost, off = money(found["net_present_cost"], study.currency), found["difference_share"]
    return [
        "The search ran some years of each candidate, and interpolated between. The answer's were "
        f"{listed(map(str, found['years_run']))}, which gave it a net present cost of {cost}, "
        f"{share(abs(off))} "
        f"{'above' if off > 0 else 'below'} that of its run through every year, which is shown."
    ]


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
    sizes = {key: quantity(key, study.currency) for key in study.ranges}
    bounded = {key: quantity(key, study.currency) for key in study.at_most | study.at_least}
    figures = {key: quantity(key, study.currency) for key in _FIGURES}

    def cell(row: Row, key: str) -> object:
        if key.endswith("interval"):
            return interval(row.get(key))
        value = figures[key].cell(row.get(key))
        return (value or None) if key in ("present_penalty", "above_best") else value

    table = [
        [
            name,
            *(own.cell(row["settings"][key]) for key, own in sizes.items()),
            *(cell(row, key) for key in figures),
            *(own.cell(row.get("bounded", {}).get(key)) for key, own in bounded.items()),
        ]
        for name, row in zip(names, rows, strict=True)
    ]
    headings = [own.heading for group in (sizes, figures, bounded) for own in group.values()]
    return without_empty_columns(Listing(title, ["", *headings], table))


def _foresight(study: Sizing, leader: Row) -> list[Section]:
    if not study.foresight:
        return []
    planned, run = study.foresight["planned"], study.foresight["closed_loop"]
    rows = {"Sized and planned with foresight": planned, "The same sizes in closed loop": run}
    if not study.schedule:
        rows["Sized in closed loop"] = leader
    costs = [money(cost_with_penalty(row), study.currency) for row in (run, planned)]
    remarks = [
        f"With any penalty, the sizes found with foresight cost {costs[0]} in closed loop, "
        f"against {costs[1]} as planned."
    ]
    if not run["meets_bounds"]:
        remarks.append("They then break the bounds.")
    listing = _designs(study, "With and without foresight", list(rows), list(rows.values()))
    return [Section("Foresight", listings=[listing], remarks=remarks)]


def _cost_against(study: Sizing, key: str, leader: Row) -> Chart:
    own, cost = quantity(key, study.currency), quantity("net_present_cost", study.currency)
    figure = new_figure(as_text(own.heading, 60), money_title("Cost with penalty", study.currency))
    ran = [row for row in study.rows if "error" not in row]
    near = [study.rows[number] for number in study.near_best]

    def size(row: Row) -> float:
        return own.factor * row["settings"][key]

    def hover(row: Row) -> str:
        parts = design_parts(row["settings"], study.currency, row.get("sizes"))
        return hover_text([*parts, f"Cost: {cost.exact(cost_with_penalty(row))}"])

    def add(name: str, rows: Sequence[Row], marker: dict[str, Any]) -> None:
        if rows:
            figure.add_scatter(
                x=list(map(size, rows)),
                y=list(map(cost_with_penalty, rows)),
                hovertext=list(map(hover, rows)),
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
    add_star(
        figure,
        size(leader),
        cost_with_penalty(leader),
        "Best" if study.best else "Nearest",
        hover(leader),
    )
    caption = "Net present cost of each candidate, with any penalty."
    if len(study.ranges) > 1:
        caption += " Their other sizes differ too."
    low, top = (
        min(map(cost_with_penalty, ran)),
        cost_with_penalty(leader) + _SHOWN_ABOVE_BEST * abs(cost_with_penalty(leader)),
    )
    if low < top < max(map(cost_with_penalty, ran)):
        figure.update_yaxes(range=[low - (top - low) / 20, top])
        shown = [size(row) for row in ran if cost_with_penalty(row) <= top]
        if margin := (max(shown) - min(shown)) / 10:
            figure.update_xaxes(range=[min(shown) - margin, max(shown) + margin])
        caption += " The dearest lie outside the picture."
    return Chart(f"cost_by_{key}", f"Cost against {own.words}", caption, figure, wide=False)
