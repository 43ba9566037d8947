"""`[network]` resolved: the net read and checked, and the equipment placed on its buses."""

import difflib
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import networkx as nx
import numpy as np

from ...components.network.layout import (
    BRANCH_ENDS,
    OWN_POWER,
    WARDS,
    Branch,
    Connection,
    Floats,
    Network,
)
from ..readers.network import file_text, named_text, read_tables, with_curves_applied
from ..schema.network import NetworkSection
from .context import Context
from .network_power import Elements
from .network_settings import Controllers, flow_options
from .network_tables import check_tables, connected, in_service, labels, numbers

_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_ROUNDING = 1e-9


class NetworkBuilder:
    """It reads the net at once, as the scenario's load may be the net's. `build` needs the rest."""

    def __init__(self, section: NetworkSection, context: Context) -> None:
        self.section, self.context = section, context
        key = next(key for key in ("file", "name", "net") if getattr(section, key) is not None)
        self.place = f"network.{key}"
        with self._blaming_the_net():
            self.text = self._text()
            self.tables = read_tables(self.text)
            check_tables(self.tables, *WARDS, *(OWN_POWER if section.own_power else ()))
            self.options = flow_options(section, self.tables, self._warn)
            if self.options.get("enforce_q_lims"):
                self.tables = with_curves_applied(self.tables)
            self.buses = in_service(self.tables, "bus")
            self.position = {index: position for position, index in enumerate(self.buses.index)}
            self.elements = Elements(section, context, self.tables, self.options)
            self._loads = self.elements.profiles("load", sign=-1)

    @contextmanager
    def _blaming_the_net(self) -> Iterator[None]:
        section = self.section
        label = f'"{section.file or section.name}" ' if section.net is None else ""
        try:
            yield
        except KeyError as error:
            self.context.fail(self.place, f"{label}lacks {error}. Save it again with pandapower.")
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            self.context.fail(self.place, f"{label}{error}")

    def _warn(self, message: str) -> None:
        self.context.warn(self.place, message)

    def _text(self) -> str:
        section, context = self.section, self.context
        name, file, profiles = section.name, section.file, section.own_profiles
        # What an older result kept under the plain key has no controllers.
        more = ", with controllers" * section.controllers + ", with profiles" * profiles
        if name is not None:
            return context.kept(f"network {name}{more}", lambda: named_text(name, profiles))
        if file is not None:
            content = context.binary(file, "network.file")
            return context.kept(f"network in {file}{more}", lambda: file_text(content, profiles))
        return str(section.net)

    def load_kw(self) -> Floats:
        """The sum of the net's loads in each step."""
        return self._loads.total_kw() if self._loads else np.zeros(self.context.time.steps)

    def build(self) -> Network:
        with self._blaming_the_net():
            return self._network()

    def _network(self) -> Network:
        section, elements = self.section, self.elements
        load_kva = self._load_shares()
        grid_buses = self._grid_buses()
        branches, ties = self._branches(), self._ties()
        min_voltage_pu, max_voltage_pu = self._voltage_limits()
        self._warn_of_what_is_left_out()
        if section.control and section.own_power:
            self._warn_of_set_points(min_voltage_pu, max_voltage_pu)
        controllers = Controllers(section, self.tables, self._warn)
        if section.controllers and not controllers.changers:
            self.context.note("The network has no tap controller in service, so its taps stay.")
        loads = connected(self.tables, "load")
        follow = [numbers(loads, name, 0.0).any() for name in loads if name.startswith("const_")]
        return Network(
            text=self.text,
            control=section.control,
            control_power_factor=section.control_power_factor,
            island_voltage_pu=section.island_voltage_pu,
            max_loading_percent=section.max_loading_percent,
            bus_indices=tuple(self.position),
            bus_names=tuple(labels(self.buses, "bus")),
            bus_xy=self._coordinates(branches, ties, grid_buses),
            min_voltage_pu=min_voltage_pu,
            max_voltage_pu=max_voltage_pu,
            load_share=load_kva.real.copy(),
            load_reactive_share=load_kva.imag.copy(),
            grid_buses=grid_buses,
            branches=branches,
            ties=ties,
            connections=self._connections(grid_buses),
            demands=tuple(
                Connection(
                    one.name,
                    self._find(one.bus, f'{one.kind} "{one.name}"', grid_buses),
                    one.power_factor,
                )
                for one in self.context.storages
                if not one.balances and one.kind != "flexible_load"  # which has no bus
            ),
            options={name: one for name, one in self.options.items() if name != "enforce_p_lims"},
            nominal_load_kw=float(elements.stated_load_kva.real.sum()),
            load_profiles=self._loads if elements.loads_vary else None,
            own_power=section.own_power,
            left_out=elements.left_out,
            loads_follow_voltage=any(follow) and self.options.get("voltage_depend_loads", True),
            tap_changers=tuple(controllers.changers),
            tap_controllers=controllers.levels,
            **self._own_power(),
        )

    def _load_shares(self) -> Any:
        """Of each bus, as active + 1j * reactive power for a kW of the whole load."""
        load_kva, load_kw = self.elements.stated_load_kva, self.context.load_kw
        if self.elements.loads_vary:
            own_kw = self.load_kw()
            if (lacking := (own_kw <= 0) & (load_kw > 0)).any():
                raise ValueError(
                    f"has loads that add up to {own_kw[lacking.argmax()]:g} kW at "
                    f"{self.context.when(int(lacking.argmax()))}, so load.power_kw cannot be "
                    "spread over them. Mend their profiles, or leave that key out."
                )
            if not np.allclose(own_kw, load_kw, _ROUNDING, 0):
                self.context.note("The loads' profiles are scaled to add up to load.power_kw.")
        elif load_kva.real.sum() <= 0 and load_kw.any():
            raise ValueError(
                "has no load in service to spread load.power_kw over. Add loads with p_mw above 0."
            )
        return load_kva / load_kva.real.sum() if load_kva.real.sum() > 0 else 0 * load_kva

    def _own_power(self) -> dict[str, Any]:
        """The fields of a `Network` that say what its own elements give."""
        own = self.elements.profiles(*(name for name in OWN_POWER if name != "gen"))
        gens = self.elements.profiles("gen")
        wards = [connected(self.tables, name) for name in WARDS]
        steady_mw, varying_mw = (
            np.concatenate([numbers(table, column) for table in wards])
            for column in ("ps_mw", "pz_mw")
        )
        feeding = int((np.minimum(steady_mw, varying_mw) < 0).sum())
        if feeding and not self.section.own_power:
            self._warn(
                f"{feeding} of its wards feed power, so all wards count as the net's own power, "
                "and not as loss. Set network.own_power = true, which means just that."
            )
        own_kw, wards_are_own = None, self.section.own_power or bool(feeding)
        if wards_are_own:
            own_kw = np.full(self.context.time.steps, 0.0 - 1000 * (steady_mw + varying_mw).sum())
            own_kw += sum(profiles.total_kw() for profiles in (own, gens) if profiles)
            own_kw.flags.writeable = False
            self._warn_of_surplus(own_kw)
        varies = varying_mw.any() or len(wards[1]) or self.options.get("distributed_slack")
        return {
            "own_profiles": own,
            "gen_profiles": gens,
            "wards_are_own": wards_are_own,
            "own_kw": own_kw,
            "own_is_fixed": not varies,
        }

    def _warn_of_surplus(self, own_kw: Floats) -> None:
        context = self.context
        surplus_kw = own_kw - context.load_kw
        beyond_kw = surplus_kw - (context.grid.export_limit_kw if context.grid else 0.0)
        if beyond_kw[step := int(beyond_kw.argmax())] > 0:
            self._warn(
                f"its own power is {surplus_kw[step]:,.6g} kW above the load at "
                f"{context.when(step)}, which is more than may be exported. What losses and "
                "batteries leave is dumped at the source, at load.unserved_price."
                + " Raise grid.export_limit_kw."
                * bool(context.grid)
            )

    def _warn_of_set_points(self, low_pu: Floats, high_pu: Floats) -> None:
        gens = connected(self.tables, "gen")
        buses, held_pu = self.buses.index.get_indexer(gens["bus"]), numbers(gens, "vm_pu")
        if (outside := (held_pu < low_pu[buses]) | (held_pu > high_pu[buses])).any():
            self._warn(
                f"gen {gens.index[outside][0]} holds {held_pu[outside][0]:g} pu, outside its bus's "
                "limits, and control cannot change that. Widen network.min_voltage_pu and "
                "max_voltage_pu, or it will curtail for the buses nearby."
            )

    def _warn_of_what_is_left_out(self) -> None:
        if self.elements.left_out:
            self._warn(
                f"its own {self.elements.left_out} are switched off. Set network.own_power = true "
                "to keep them, or add them to the scenario, each with a `bus`."
            )
        for name in ("load_dc", "source_dc"):
            if count := len(in_service(self.tables, name)):
                self._warn(f"the power of its {count} {name} counts as loss.")
        for name in ("trafo", "trafo3w"):
            rows = in_service(self.tables, name)
            splined = numbers(rows, "tap_dependent_impedance", 0.0).any()
            if splined and "tap_dependency_table" in rows:
                self._warn(
                    f"runpp ignores tap_dependent_impedance in {name} beside tap_dependency_table, "
                    "and so does this. Give the splines as a trafo_characteristic_table."
                )

    def _grid_buses(self) -> tuple[int, ...]:
        context, generators = self.context, connected(self.tables, "gen")
        slacks = generators[generators["slack"].astype(bool)]
        indices = [*connected(self.tables, "ext_grid")["bus"], *slacks["bus"]]
        if context.grid and not indices:
            raise ValueError(
                "has no source: the scenario has a [grid], but no ext_grid is in service. "
                "Add one at the point of connection."
            )
        if not (context.grid or context.units or context.balancing):
            raise ValueError(
                "has no source: on an island a generator or a battery must form the grid. "
                "Add one of them, or a [grid]."
            )
        return tuple(dict.fromkeys(self.position[index] for index in indices))

    def _branches(self) -> tuple[Branch, ...]:
        switches = in_service(self.tables, "switch").itertuples()
        opened = {(switch.et, switch.element) for switch in switches if not switch.closed}
        branches = []
        for kind, ends in BRANCH_ENDS.items():
            table = connected(self.tables, kind, ends)
            for index, name in zip(table.index, labels(table, kind), strict=True):
                buses = tuple(self.position[table.at[index, end]] for end in ends)
                closed = (_SWITCH_KINDS[kind], index) not in opened
                branches.append(Branch(name, kind, int(index), buses, closed))
        uses = Counter(branch.name for branch in branches)
        return tuple(
            one._replace(name=f"{one.name} ({one.table})") if uses[one.name] > 1 else one
            for one in branches
        )

    def _ties(self) -> tuple[tuple[int, int], ...]:
        switches = connected(self.tables, "switch").itertuples()
        pairs = [(one.bus, one.element) for one in switches if one.et == "b" and one.closed]
        impedances = connected(self.tables, "impedance", BRANCH_ENDS["line"]).itertuples()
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
        items += [(one.kind, one) for one in context.balancing]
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
