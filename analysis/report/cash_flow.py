"""A system's cash flow, in the report of a sweep or a search."""

import numpy as np

from ..cash_flow import total_by_year
from ..study import Row
from .parts import Chart, Listing, Section, without_empty_columns
from .style import ACCENT, SERIES, as_text, money_title, new_figure

_KINDS = ("capital", "replacement", "upkeep", "operation", "salvage")


def cash_flow_section(row: Row, base: Row | None, currency: str) -> list[Section]:
    """One section, or none if the row has no costs of ownership."""
    if "cash_flow" not in row:
        return []
    flows, unit = row["cash_flow"], f" ({currency})" if currency else ""
    total = total_by_year(flows).tolist()
    years = list(range(len(total)))
    figure = new_figure("Year", money_title("Cash flow", currency), barmode="relative")
    for number, (name, flow) in enumerate(flows.items()):
        colour = SERIES[number % len(SERIES)][0]
        figure.add_bar(x=years, y=flow, name=as_text(name), marker={"color": colour})
    caption = (
        f"Of {row['label']}. What is paid is negative. Not discounted; year 0 is the purchase."
    )
    charts = [Chart("cash_flow", "Cash flow", caption, figure)]
    if base and base["label"] != row["label"] and len(_total(base, "cash_flow")) == len(years):
        charts.append(_against_base(row, base, currency))

    present = [
        [name, *map(kinds.get, _KINDS), sum(kinds.values()), row["life_years"].get(name)]
        for name, kinds in row["present_cost_by_equipment"].items()
    ]
    headings = ["", *map(str.capitalize, _KINDS), "In all", "Life (years)"]
    by_year = [[year, *(flow[year] for flow in flows.values()), total[year]] for year in years]
    listings = [
        without_empty_columns(Listing(f"Present cost{unit}", headings, present)),
        Listing(f"Cash flow by year{unit}", ["Year", *flows, "In all"], by_year, folded=True),
    ]
    return [Section("Cash flow", charts, listings)]


def _total(row: Row, key: str) -> np.ndarray:
    return total_by_year(row[key]) if key in row else np.empty(0)


def _against_base(row: Row, base: Row, currency: str) -> Chart:
    figure = new_figure("Year", money_title("Gain so far", currency))
    for key, name, dash in (
        ("cash_flow", "As paid", "dot"),
        ("discounted_cash_flow", "Discounted", "solid"),
    ):
        gain = np.cumsum(_total(row, key) - _total(base, key))
        figure.add_scatter(y=gain, name=name, mode="lines", line={"color": ACCENT, "dash": dash})
    caption = f"Its cash flow less that of {base['label']}, summed from the start."
    return Chart("against_base", "Against the base", caption, figure)
