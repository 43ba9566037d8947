"""`[network]` resolved: the net read and checked, and the equipment placed on its buses."""

import difflib
import json
from collections import Counter
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ...components.network.layout import BRANCH_ENDS, OWN_POWER, Branch, Connection, Floats, Network
from ..readers.network import Tables, file_text, named_text, read_tables
from ..schema.network import NetworkSection
from .context import Context

_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "max_i_ka", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "ext_grid": ("vm_pu",),
}
_FINITE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    "load": ("p_mw", "q_mvar", "scaling"),
}


def build_network(section: NetworkSection, context: Context) -> Network:
    place = next(
        f"network.{key}" for key in ("file", "name", "net") if getattr(section, key) is not None
    )
    label = f'"{section.file or section.name}" ' if section.net is None else ""
    try:
        text = _text(section, context)
        tables = read_tables(text)
        _check_tables(tables)
        return _Builder(section, context, tables, place).network(text)
    except KeyError as error:
        context.fail(place, f"{label}lacks {error}. Save it again with pandapower.")
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        context.fail(place, f"{label}{error}")


def _text(section: NetworkSection, context: Context) -> str:
    name, file = section.name, section.file
    if name is not None:
        return context.kept(f"network {name}", lambda: named_text(name))
    if file is not None:
        content = context.binary(file, "network.file")
        return context.kept(f"network in {file}", lambda: file_text(content))
    return str(section.net)


def _in_service(tables: Tables, name: str) -> pd.DataFrame:
    table = tables.get(name)
    if table is None or table.empty:
        return pd.DataFrame(columns=["bus", "name", "slack"])
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def _check_tables(tables: Tables) -> None:
    for name in ("bus", "load", "ext_grid", "switch", "impedance", *BRANCH_ENDS):
        table = _in_service(tables, name)
        if table.empty:
            continue
        if not tables[name].index.is_unique:
            raise ValueError(f"has two rows of {name} with one index. Renumber them.")
        for column in table.columns.intersection(["bus", *sum(BRANCH_ENDS.values(), ())]):
            if (stray := ~table[column].isin(tables["bus"].index)).any():
                index = stray.idxmax()
                raise ValueError(
                    f"has {name} {index} on bus {table.at[index, column]}, which it lacks. "
                    "Add the bus, or move the element."
                )
        for column in (*_POSITIVE.get(name, ()), *_FINITE.get(name, ())):
            values = pd.to_numeric(table[column], errors="coerce")
            positive = column in _POSITIVE.get(name, ())
            if (bad := ~(values > 0) if positive else ~np.isfinite(values)).any():
                index = bad.idxmax()
                raise ValueError(
                    f"has {column} = {table.at[index, column]} in {name} {index}. "
                    f"Give a {'positive ' * positive}number."
                )


def _labels(table: pd.DataFrame, kind: str) -> list[str]:
    """A name for each row: its own, if that is text and no other row's."""
    names = [name.strip() if isinstance(name, str) else "" for name in table["name"]]
    uses = Counter(names)
    return [
        name
        if name and uses[name] == 1
        else f"{name} ({kind} {index})"
        if name
        else f"{kind} {index}"
        for index, name in zip(table.index, names, strict=True)
    ]


class _Builder:
    def __init__(self, section: NetworkSection, context: Context, tables: Tables, place: str):
        self.section, self.context, self.tables, self.place = section, context, tables, place
        self.buses = _in_service(tables, "bus")
        self.position = {index: position for position, index in enumerate(self.buses.index)}

    def network(self, text: str) -> Network:
        section = self.section
        load_share, load_reactive_share = self._load_shares()
        grid_buses = self._grid_buses()
        branches, ties = self._branches(), self._ties()
        min_voltage_pu, max_voltage_pu = self._voltage_limits()
        self._warn_of_own_power()
        return Network(
            text=text,
            control=section.control,
            control_power_factor=section.control_power_factor,
            island_voltage_pu=section.island_voltage_pu,
            max_loading_percent=section.max_loading_percent,
            bus_indices=tuple(self.position),
            bus_names=tuple(_labels(self.buses, "bus")),
            bus_xy=self._coordinates(branches, ties, grid_buses),
            min_voltage_pu=min_voltage_pu,
            max_voltage_pu=max_voltage_pu,
            load_share=load_share,
            load_reactive_share=load_reactive_share,
            grid_buses=grid_buses,
            branches=branches,
            ties=ties,
            connections=self._connections(grid_buses),
        )

    def _connected(self, name: str, columns: tuple[str, ...] = ("bus",)) -> pd.DataFrame:
        """The rows of a table that are in service, on buses that are."""
        table = _in_service(self.tables, name)
        if table.empty:
            return table
        return table[table[list(columns)].isin(list(self.position)).all(axis=1)]

    def _load_shares(self) -> tuple[Floats, Floats]:
        loads = self._connected("load")
        size = np.zeros((2, len(self.buses)))
        for load in loads.itertuples():
            size[:, self.position[load.bus]] += load.scaling * np.array([load.p_mw, load.q_mvar])
        if size[0].sum() <= 0:
            raise ValueError(
                "has no load in service to spread load.power_kw over. Add loads with p_mw above 0."
            )
        return size[0] / size[0].sum(), size[1] / size[0].sum()

    def _grid_buses(self) -> tuple[int, ...]:
        context, generators = self.context, self._connected("gen")
        slacks = generators[generators["slack"].astype(bool)]
        indices = [*self._connected("ext_grid")["bus"], *slacks["bus"]]
        if context.grid and not indices:
            raise ValueError(
                "has no source: the scenario has a [grid], but no ext_grid is in service. "
                "Add one at the point of connection."
            )
        if not (context.grid or context.units or context.batteries):
            raise ValueError(
                "has no source: on an island a generator or a battery must form the grid. "
                "Add one of them, or a [grid]."
            )
        return tuple(dict.fromkeys(self.position[index] for index in indices))

    def _branches(self) -> tuple[Branch, ...]:
        switches = _in_service(self.tables, "switch").itertuples()
        opened = {(switch.et, switch.element) for switch in switches if not switch.closed}
        branches = []
        for kind, ends in BRANCH_ENDS.items():
            table = self._connected(kind, ends)
            for index, name in zip(table.index, _labels(table, kind), strict=True):
                buses = tuple(self.position[table.at[index, end]] for end in ends)
                closed = (_SWITCH_KINDS[kind], index) not in opened
                branches.append(Branch(name, kind, int(index), buses, closed))
        uses = Counter(branch.name for branch in branches)
        return tuple(
            one._replace(name=f"{one.name} ({one.table})") if uses[one.name] > 1 else one
            for one in branches
        )

    def _ties(self) -> tuple[tuple[int, int], ...]:
        switches = self._connected("switch").itertuples()
        pairs = [(one.bus, one.element) for one in switches if one.et == "b" and one.closed]
        impedances = self._connected("impedance", BRANCH_ENDS["line"]).itertuples()
        pairs += [(one.from_bus, one.to_bus) for one in impedances]
        return tuple((self.position[a], self.position[b]) for a, b in pairs if b in self.position)

    def _voltage_limits(self) -> tuple[Floats, Floats]:
        own = self.buses.reindex(columns=["min_vm_pu", "max_vm_pu"]).to_numpy(
            float, na_value=np.nan
        )
        # pandapower fills in 0 and 2, and its test cases pin the source's bus with an empty band.
        own = np.where((own > 0) & (own < 2) & (own[:, :1] != own[:, 1:]), own, [0.95, 1.05])
        for side, given in enumerate((self.section.min_voltage_pu, self.section.max_voltage_pu)):
            own[:, side] = given or own[:, side]
        if (empty := own[:, 0] >= own[:, 1]).any():
            low, high = own[empty.argmax()]
            self.context.fail(
                "network",
                f"min_voltage_pu is {low:g}, not below max_voltage_pu ({high:g}). Lower it.",
            )
        return own[:, 0], own[:, 1]

    def _warn_of_own_power(self) -> None:
        left_out = []
        for name in OWN_POWER:
            table = self._connected(name)
            power = table.filter(regex=r"^(p|q|pn_mech)(_[abc])?_(mw|mvar)$").to_numpy(float)
            active = np.nan_to_num(power).any(axis=1) & (table.get("scaling", 1) != 0)
            if count := np.sum(active & ~table["slack"].astype(bool) if name == "gen" else active):
                left_out.append(f"{count} {name}")
        if left_out:
            self.context.warn(
                self.place,
                f"its own {', '.join(left_out)} are switched off. "
                "Add them to the scenario, each with a `bus`, if they should run.",
            )

    def _coordinates(
        self,
        branches: tuple[Branch, ...],
        ties: tuple[tuple[int, int], ...],
        roots: tuple[int, ...],
    ) -> Floats:
        xy = np.array([_point(geo) for geo in self.buses.reindex(columns=["geo"])["geo"]])
        if np.isfinite(xy).all() and np.ptp(xy, axis=0).any():
            return xy
        graph = nx.Graph(ties)
        graph.add_nodes_from(range(len(xy)))
        for branch in branches:
            if branch.closed:
                nx.add_star(graph, branch.buses)
        # A tree that grows from the source, with a row for each of its ends.
        done: set[int] = set()
        row = 0
        for root in (*roots, *range(len(xy))):
            if root in done:
                continue
            xy[root], last = (0, -row), root
            done.add(root)
            for parent, child in nx.dfs_edges(graph, root):
                row += parent != last
                xy[child], last = (xy[parent, 0] + 1, -row), child
                done.add(child)
            row += 1
        return xy

    def _connections(self, grid_buses: tuple[int, ...]) -> tuple[Connection, ...]:
        context = self.context
        items: list[tuple[str, Any]] = [(plant.kind, plant) for plant in context.plants]
        items += [("generator", unit) for unit in context.units]
        items += [("battery", battery) for battery in context.batteries]
        inverter_bus: dict[str, Any] = {}
        connections = []
        for kind, item in items:
            place = f'{kind} "{item.name}"'
            bus = self._find(item.bus, place, grid_buses)
            inverter = getattr(item, "inverter", None)
            if inverter and inverter_bus.setdefault(inverter, bus) != bus:
                context.fail(
                    place,
                    f'shares inverter "{inverter}" with equipment on another bus. Give one bus.',
                )
            connections.append(Connection(item.name, bus, item.power_factor))
        return tuple(connections)

    def _find(self, bus: int | str | None, place: str, grid_buses: tuple[int, ...]) -> int:
        context, buses = self.context, self.tables["bus"]
        if bus is None:
            if not grid_buses:
                context.fail(place, "has no bus, and the network has no ext_grid. Give it a `bus`.")
            context.note(f"{place} has no bus, so it sits on that of the network's ext_grid.")
            return grid_buses[0]
        names = buses["name"].map(str).str.strip()
        found = list(buses.index[names == bus.strip()]) if isinstance(bus, str) else []
        found = found or [index for index in buses.index if str(index) == str(bus)]
        if not found:
            close = difflib.get_close_matches(str(bus), names[buses["name"].notna()], n=1)
            context.fail(
                place,
                f"bus {json.dumps(bus, ensure_ascii=False)} is not in the network. Give an index "
                f"({buses.index.min()} to {buses.index.max()}) or a name"
                + (f', such as "{close[0]}".' if close else "."),
            )
        if len(found) > 1:
            indices = ", ".join(map(str, found[:5]))
            context.fail(place, f'bus "{bus}" is the name of buses {indices}. Give an index.')
        if found[0] not in self.position:
            context.fail(
                place, f"bus {bus} is out of service. Choose another, or put it in service."
            )
        return self.position[found[0]]


def _point(geo: Any) -> tuple[float, float]:
    try:
        while isinstance(geo, str):  # a workbook holds it encoded twice
            geo = json.loads(geo)
        x, y = geo["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan
