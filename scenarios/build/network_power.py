"""The power of a network's own elements in each step: from its tables, or from profiles."""

import difflib
from dataclasses import dataclass
from datetime import UTC, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse

from ...components.network.layout import OWN_POWER, Floats, Profiles
from ..inputs import Entry
from ..readers.network import Tables
from ..readers.network_extras import SHAPE_MINUTES, unpacked_shapes
from ..schema.network import NetworkSection, ProfilesFile
from ..schema.series_file import SeriesFile
from .context import Context
from .network_tables import connected, in_service, numbers

_FEEDING = ("sgen", "gen", "asymmetric_sgen")  # the other tables count what is drawn
_STEADY = 0  # the shape that is 1 in every step


@dataclass
class _Part:
    """The active or the reactive power of a table's rows: each is `size` times its `shape`."""

    size: Floats  # kW or kvar, before `scaling`
    shape: Any


class Elements:
    """A net's loads and, with `own_power`, the rest of what gives or takes a stated power."""

    def __init__(
        self, section: NetworkSection, context: Context, tables: Tables, options: dict[str, Any]
    ) -> None:
        self._context, self._tables = context, tables
        self._buses = in_service(tables, "bus").index
        self._shapes = [np.ones(context.time.steps)]
        self._rows = {name: connected(tables, name) for name in ("load", *OWN_POWER)}
        self._rows["gen"] = self._rows["gen"][~self._rows["gen"]["slack"].astype(bool)]
        names = ("load", *OWN_POWER) if section.own_power else ("load",)
        self._parts = {
            name: [_Part(size, np.full(len(size), _STEADY)) for size in self._stated_kva(name)]
            for name in names
            if len(self._rows[name])
        }
        self.left_out = "" if section.own_power else self._left_out()
        stated = self.profiles("load")
        self.stated_load_kva = -stated.at(0) if stated else np.zeros(len(self._buses), complex)
        if section.own_profiles:
            self._follow_own_shapes()
        for key, given in section.profiles or ():
            if given is not None:
                self._follow(key, given, section)
        self._keep_limits(options)
        self.loads_vary = any(part.shape.any() for part in self._parts.get("load", ()))

    def _stated_kva(self, name: str) -> Floats:
        """[active or reactive, row], as pandapower's balanced power flow reads each table."""
        rows = self._rows[name]
        if name == "motor":
            power_mw = numbers(rows, "pn_mech_mw") * numbers(rows, "loading_percent")
            power_mw /= numbers(rows, "efficiency_percent")
            per_mw = np.tan(np.arccos(numbers(rows, "cos_phi").clip(-1, 1)))
            return 1000 * np.array([power_mw, np.abs(power_mw) * per_mw])
        phases = ("_a", "_b", "_c") if name.startswith("asymmetric") else ("",)
        return 1000 * np.array(
            [
                sum(numbers(rows, f"p{phase}_mw", 0.0) for phase in phases),
                sum(numbers(rows, f"q{phase}_mvar", 0.0) for phase in phases) * (name != "gen"),
            ]
        )

    def _left_out(self) -> str:
        """A `gen` counts without any power, as it still holds a voltage."""
        counts = []
        for name in OWN_POWER:
            if len(rows := self._rows[name]):
                acts = self._stated_kva(name).any(axis=0) & (numbers(rows, "scaling", 1.0) != 0)
                if count := len(rows) if name == "gen" else acts.sum():
                    counts.append(f"{count} {name}")
        return ", ".join(counts)

    def profiles(self, *names: str, sign: int = 1) -> Profiles | None:
        """What these tables feed into each bus, times `sign`."""
        weights, buses, shapes = [], [], []
        for name in (one for one in names if one in self._parts):
            rows = self._rows[name]
            scaling = numbers(rows, "scaling", 1.0) * (sign if name in _FEEDING else -sign)
            for part, unit in zip(self._parts[name], (1 + 0j, 1j), strict=True):
                weights.append(part.size * scaling * unit)
                buses.append(self._buses.get_indexer(rows["bus"]))
                shapes.append(part.shape)
        if not weights:
            return None
        used, columns = np.unique(np.concatenate(shapes), return_inverse=True)
        entries = np.concatenate(weights), (np.concatenate(buses), columns)
        matrix = sparse.csr_array(entries, shape=(len(self._buses), len(used)))
        return Profiles(np.column_stack([self._shapes[shape] for shape in used]), matrix)

    def _add_shape(self, values: Floats) -> int:
        self._shapes.append(values)
        return len(self._shapes) - 1

    def _follow_own_shapes(self) -> None:
        """As `simbench.get_absolute_values`: only loads have a profile of reactive power."""
        table = unpacked_shapes(self._tables.get("profiles"))
        if table is None:
            raise ValueError(
                "brings no profiles, as a SimBench net does. "
                "Remove network.own_profiles, or give network.profiles."
            )
        edges = _row_edges(table, self._context)
        known: dict[str, int] = {}
        for name, kind, endings in (
            ("load", "load", ("_pload", "_qload")),
            ("sgen", "gen", ("",)),
            ("gen", "gen", ("",)),
            ("storage", "storage", ("",)),
        ):
            for part, ending in zip(self._parts.get(name, ()), endings, strict=False):
                for row, profile in enumerate(self._rows[name].get("profile", ())):
                    if not isinstance(profile, str):
                        continue
                    if (column := f"{kind}:{profile}{ending}") not in known:
                        if column not in table or not np.isfinite(table[column]).all():
                            raise ValueError(
                                f"has {name} {self._rows[name].index[row]} on the profile "
                                f'"{profile}{ending}", which is missing or has gaps. Mend it.'
                            )
                        known[column] = self._add_shape(_means(table[column].to_numpy(), edges))
                    part.shape[row] = known[column]
            if name in self._parts:
                shaped = self._rows[name].index[self._parts[name][0].shape != _STEADY]
                self._warn_of_idle("network.own_profiles", name, list(shaped))

    def _follow(self, key: str, given: Any, section: NetworkSection) -> None:
        context, place = self._context, f"network.profiles.{key}"
        name, _, unit = key.rpartition("_")
        if name != "load" and not section.own_power:
            context.fail(
                place, f"has no effect while the net's {name} is off. Set own_power = true."
            )
        everything = self._tables.get(name)
        if everything is None:
            context.fail(place, f"is given, but the net has no {name}. Remove it.")
        named = everything["name"].map(lambda one: one.strip() if isinstance(one, str) else None)
        indices: dict[str, list[Any]] = {str(index): [index] for index in everything.index}
        indices |= {f"{name} {index}": [index] for index in everything.index}
        indices |= {str(label): list(found) for label, found in named.groupby(named).groups.items()}
        seen: dict[Any, str] = {}
        for headings, values in _columns(given, place, context):
            heading = next((one for one in headings if one.strip() in indices), headings[0])
            found = indices.get(heading.strip(), [])
            if len(found) != 1 or found[0] in seen:
                context.fail(place, _unmatched(heading, name, found, seen, list(indices)))
            seen[found[0]] = heading
            if found[0] in self._rows[name].index:
                self._set(name, unit == "kvar", self._rows[name].index.get_loc(found[0]), values)
        self._warn_of_idle(place, name, list(seen))
        if others := len(self._rows[name].index.difference(list(seen))):
            context.note(f"{place}: {others} {name} have no column, and stay as the net has them.")

    def _warn_of_idle(self, place: str, name: str, indices: list[Any]) -> None:
        """Of the elements with a profile, those on which it has no effect."""
        rows = self._rows[name]
        unscaled = rows.index[numbers(rows, "scaling", 1.0) == 0]
        for idle, cause, cure in (
            ([one for one in indices if one in unscaled], "scaling 0", "Set that to 1 in the net"),
            (
                [one for one in indices if one not in rows.index],
                "no part in the power flow",
                "Put it in service",
            ),
        ):
            if idle:
                more = f", as have {len(idle) - 1} more" * (len(idle) > 1)
                self._context.warn(
                    place,
                    f"does nothing for {name} {idle[0]}, which has {cause}{more}. {cure}.",
                )

    def _set(self, name: str, is_reactive: bool, row: int, values: Floats) -> None:
        active, reactive = self._parts[name]
        shape = self._add_shape(values)
        if not is_reactive and active.size[row] and reactive.shape[row] == _STEADY:
            # It keeps its power factor, unless its reactive power gets a profile too.
            reactive.size[row], reactive.shape[row] = reactive.size[row] / active.size[row], shape
        part = reactive if is_reactive else active
        part.size[row], part.shape[row] = 1.0, shape

    def _keep_limits(self, options: dict[str, Any]) -> None:
        """`runpp` clips these before it scales them. The power flow limits a `gen`'s kvar."""
        for name, side, option, column in (
            ("sgen", 0, "enforce_p_lims", "p_mw"),
            ("gen", 0, "enforce_p_lims", "p_mw"),
            ("sgen", 1, "enforce_q_lims", "q_mvar"),
        ):
            if not (options.get(option) and name in self._parts):
                continue
            part, rows = self._parts[name][side], self._rows[name]
            low = 1000 * numbers(rows, f"min_{column}", -np.inf)
            high = 1000 * numbers(rows, f"max_{column}", np.inf)
            for row, shape in enumerate(part.shape):
                values = part.size[row] * self._shapes[shape]
                if ((within := values.clip(low[row], high[row])) != values).any():
                    part.size[row], part.shape[row] = 1.0, self._add_shape(within)


def _unmatched(
    heading: str, name: str, found: list[Any], seen: dict[Any, str], known: list[str]
) -> str:
    if len(found) > 1:
        return f'"{heading}" is the name of {len(found)} rows of {name}. Give an index.'
    if found:
        return f'"{seen[found[0]]}" and "{heading}" are both {name} {found[0]}. Remove one.'
    close = difflib.get_close_matches(heading, known, n=1) or known
    return f'"{heading}" is no {name} of the net. Give an index or a name, such as "{close[0]}".'


def _columns(given: Any, place: str, context: Context) -> list[tuple[list[str], Floats]]:
    """Each column's possible headings, and its value in each step."""
    if not isinstance(given, ProfilesFile):
        unit = "kW" if place.endswith("kw") else ""
        return [([key], context.series(one, f"{place}.{key}", unit)) for key, one in given.items()]
    keys = given.model_dump(exclude_unset=True)

    def read() -> Entry:
        from ..readers.network_profiles import read_profiles

        name, folder = context.located(given.file, place)
        source = SeriesFile.model_validate(keys | {"file": name})
        with context.reading(place):
            headings, values, notes = read_profiles(source, context.time, folder)
        return Entry({"profiles": values}, {"headings": headings}, notes=notes)

    entry = context.remember(["profiles", keys], read)
    columns = list(zip(entry.facts["headings"], entry.arrays["profiles"].T, strict=True))
    for headings, values in columns:
        context.check_range(values, f'{place}, column "{headings[0]}"', None)
    return columns


def _row_edges(table: pd.DataFrame, context: Context) -> Floats:
    """Where the steps begin and end among the rows, which run on evenly when the clocks change."""
    time, first = context.time, table.attrs["start"]
    start, origin = time.start, first.replace(year=time.start.year, day=min(first.day, 28))
    origin += timedelta(days=first.day - origin.day)
    if time.timezone:
        zone = ZoneInfo(time.timezone)
        start, origin = (one.replace(tzinfo=zone).astimezone(UTC) for one in (start, origin))
    minutes = (start - origin).total_seconds() / 60 + np.arange(time.steps + 1) * time.step_minutes
    edges = minutes / SHAPE_MINUTES
    if time.start.year != first.year:
        context.warn(
            "network.own_profiles",
            f"the profiles are of {first.year}, and are matched by the day of the year, whatever "
            f"the weekday. Start in {first.year} to keep their calendar.",
        )
    if edges[0] < 0 or edges[-1] > len(table):
        context.warn("network.own_profiles", "the study passes their end, so they start again.")
    return edges


def _means(values: Floats, edges: Floats) -> Floats:
    """Between each edge and the next, of values that repeat."""
    rounds, rest = np.divmod(edges, len(values))
    if (np.diff(edges) == 1).all() and edges[0] % 1 == 0:
        return values[rest[:-1].astype(int)]
    sums = np.append(0, values.cumsum())
    totals = rounds * sums[-1] + np.interp(rest, np.arange(len(sums)), sums)
    return np.diff(totals) / np.diff(edges)
