"""A window's problem as a mixed-integer program, and the way back from its solution to a plan."""

from typing import Any, NamedTuple

import numpy as np

from ..problem import (
    EXPORT,
    IMPORT,
    PEAK,
    PLANT,
    STORAGE,
    STORED,
    UNSERVED,
    Flags,
    Floats,
    Linked,
    Plan,
    Problem,
    make_storage_steps,
)
from .fleet import Headroom, Kind, Needs, alike, total
from .program import Columns, Program, Term, earlier, times
from .security import Security
from .spanning import add_lack, add_links, add_peaks

_SCALED_PEAK = 10.0
# Where rules must be broken, what the equipment cannot do gives way last.
_PHYSICAL = 1000.0


class Either(NamedTuple):
    """Two flows that are never both above 0. `choice` is 1 where the first may be."""

    first: Columns
    second: Columns
    choice: Columns


class Store(NamedTuple):
    power: list[Term]
    stored: Columns
    reserves: list[list[Term]]  # up, then down


class Model:
    """With `elastic`, the rules that can make a problem infeasible get slack, in `breaches`.

    With `rough`, it is a relaxation that counts all identical units, and gives no plan.
    """

    def __init__(self, problem: Problem, *, elastic: bool = False, rough: bool = False) -> None:
        self.problem = problem
        self.elastic = elastic
        self.rules = rules = problem.rules[0]
        self.hours = rules["step_hours"]
        steps = problem.steps
        load_kw = steps["load_kw"]
        self._by_step = problem.storage_steps
        if not len(self._by_step):
            plain = make_storage_steps(len(problem.batteries), min_kwh=problem.batteries["min_kwh"])
            self._by_step = plain[None].repeat(len(steps), axis=0)
        self._limits_kw = np.array(
            [self._power_limits_kw(index) for index in range(len(problem.batteries))]
        ).reshape(-1, 2, len(steps))  # [storage, in or out, step]
        self._supply_kw = (
            problem.available_kw.sum(axis=1)
            + problem.units["max_kw"].sum()
            + self._limits_kw[:, 1].sum(axis=0)
        )
        peak_kw = max(np.abs(load_kw).max(), 0.01 * self._supply_kw.max()) or 1.0
        self.program = program = Program(len(steps), peak_kw / _SCALED_PEAK)
        self.needs = Needs(
            up=bool(
                steps["reserve_up_kw"].any()
                or rules["up_renewable_fraction"]
                or rules["largest_unit"]
                or rules["limits_rocof"]
            ),
            down=bool(steps["reserve_down_kw"].any() or rules["down_renewable_fraction"]),
            fluctuation=bool(rules["wind_fluctuation"] and problem.plants["is_wind"].any()),
        )
        self.headroom = Headroom([], [], [], [])
        self.eithers: list[Either] = []
        self.breaches: list[tuple[float, Columns]] = []
        self.bids: list[tuple[Any, Columns]] = []

        price = rules["unserved_price"] * self.hours
        self.unserved = program.power(np.maximum(load_kw, 0), cost=price)
        self.dumped = program.power(cost=price)
        self.plants = [self._plant(index) for index in range(len(problem.plants))]
        self.kinds = [
            Kind(program, problem, members, self.needs, self.headroom)
            for members in alike(problem, rough=rough)
        ]
        self.curved = any(kind.shares[0].square is not None for kind in self.kinds)
        self.tallies = self._tallies()
        for kind in self.kinds if len(problem.switch_costs) else ():
            program.add_cost(kind.starts, problem.switch_costs[:, kind.members[0], 0])
            program.add_cost(kind.stops, problem.switch_costs[:, kind.members[0], 1])
        self.stores = [self._storage(index) for index in range(len(problem.batteries))]
        self.losses = [self._inverter(index) for index in range(len(problem.inverters))]
        self.grid = self._grid()
        balance: list[Term] = [(1, self.unserved), (-1, self.dumped), *self.grid]
        balance += [(1, used) for used in self.plants]
        balance += [(1, share.output) for kind in self.kinds for share in kind.shares]
        balance += [term for store in self.stores for term in store.power]
        balance += [term for loss in self.losses for term in times(-1, loss)]
        balance += self._extra_loads()
        program.require(balance, low=load_kw, high=load_kw)
        self.security = Security(program, problem, self.kinds)
        if steps["min_running"].any():
            self.security.keep_running(
                [store.stored for store in self.stores], self._by_step, self._slack()
            )
        self._reserves()
        self._wind_rules()
        program.load()

    def _extra_loads(self) -> list[Term]:
        extras, program = self.problem.extras, self.program
        if not extras["load_kw"].any():
            return []
        load, zeros = program.power(low=-np.inf), np.zeros(program.steps)
        rows = np.append(np.arange(program.steps), extras["first"])
        weights = np.append(zeros - 1, extras["load_kw"])
        program.require_sparse(rows, np.append(load, self._extras), weights, zeros, zeros)
        return [(-1, load)]

    def _tallies(self) -> Columns:
        """How many of each set of identical units run, and how many start, in each step."""
        tallies = [np.empty(0, np.int32)]
        for members in alike(self.problem, rough=True):
            kinds = [kind for kind in self.kinds if kind.members[0] in members]
            for parts in ([kind.on for kind in kinds], [kind.starts for kind in kinds]):
                tally = self.program.count(len(members), whole=False) if parts[1:] else parts[0]
                if parts[1:]:
                    self.program.require([(-1, tally), (1, np.transpose(parts))], low=0, high=0)
                tallies.append(tally)
        return np.concatenate(tallies)

    def _slack(self, weight: float = 1.0, size: int | None = None) -> list[Term]:
        if not self.elastic:
            return []
        columns = self.program.power(size=size)
        self.breaches.append((weight, columns))
        return [(1.0, columns)]

    def _either(
        self, first: Columns, first_kw: Any, second: Columns, second_kw: Any, *, whole: bool
    ) -> Columns:
        choice = self.program.count(1, whole=whole, size=len(first))
        self.program.require([(1, first), (-first_kw, choice)], high=0)
        self.program.require([(1, second), (second_kw, choice)], high=second_kw)
        self.eithers.append(Either(first, second, choice))
        return choice

    def _plant(self, index: int) -> Columns:
        plant, available_kw = self.problem.plants[index], self.problem.available_kw[:, index]
        self.program.fixed_cost += plant["curtailment_price"] * available_kw.sum() * self.hours
        cost = (plant["price"] - plant["curtailment_price"]) * self.hours
        used = self.program.power(available_kw, cost=cost)
        if not plant["curtailable"]:
            self.program.require([(1, used), *self._slack(_PHYSICAL)], low=available_kw)
        return used

    def _power_limits_kw(self, index: int) -> tuple[Floats, Floats]:
        """[step]: the most that a storage can take and give, by its ratings and its size."""
        battery, by_step = self.problem.batteries[index], self._by_step[:, index]
        top_kwh = max(battery["max_kwh"], battery["initial_kwh"]) + np.abs(by_step["inflow_kwh"])
        room_kw = top_kwh / (battery["charge_efficiency"] * self.hours)
        content_kw = top_kwh * battery["discharge_efficiency"] / self.hours
        return (
            np.minimum(by_step["charge_kw"], room_kw).clip(max=battery["charge_kw"]),
            np.minimum(by_step["discharge_kw"], content_kw).clip(max=battery["discharge_kw"]),
        )

    def _storage(self, index: int) -> Store:
        program, hours, battery = self.program, self.hours, self.problem.batteries[index]
        by_step, step = self._by_step[:, index], np.arange(program.steps)
        min_kwh, (charge_kw, discharge_kw) = by_step["min_kwh"], self._limits_kw[index]
        charge = program.power(charge_kw, cost=battery["charge_price"] * hours)
        discharge = program.power(discharge_kw, cost=battery["discharge_price"] * hours)
        if (charge_kw * discharge_kw).any():
            self._either(charge, charge_kw, discharge, discharge_kw, whole=self.elastic)
        for flowing, most_kw, least_kw in (
            (charge, charge_kw, battery["min_charge_kw"]),
            (discharge, discharge_kw, battery["min_discharge_kw"]),
        ):
            if least_kw:
                runs = program.count(1)
                program.require([(1, flowing), (-most_kw, runs)], high=0)
                program.require([(1, flowing), (-least_kw, runs)], low=0)
        put_in, taken_out = (
            hours * battery["charge_efficiency"],
            hours / battery["discharge_efficiency"],
        )
        max_kwh = np.maximum(battery["max_kwh"] - battery["fade_kwh_per_step"] * (step + 1), 0)
        max_kwh = np.minimum(max_kwh, by_step["max_kwh"])
        worth = np.where(step == step[-1], -battery["final_price"], 0)
        stored = (
            program.power(cost=worth)
            if self.elastic
            else program.power(max_kwh, low=np.minimum(min_kwh, max_kwh), cost=worth)
        )
        kept = battery["kept_per_step"]
        brought_kwh = np.where(step == 0, kept * battery["initial_kwh"], 0) + by_step["inflow_kwh"]
        flow = [(-put_in, charge), (taken_out, discharge)]
        if by_step["missing_kwh"].any():
            price = self.rules["unserved_price"]
            flow.append((-1.0, program.power(by_step["missing_kwh"], cost=price)))
        if by_step["spill_kwh"].any():
            flow.append((1.0, program.power(by_step["spill_kwh"])))
        program.require(
            [(1, stored), (-kept, earlier(stored, [1])), *flow], low=brought_kwh, high=brought_kwh
        )

        above_min = [(1.0, stored), *self._slack(_PHYSICAL)]
        below_max = [(-1.0, stored), *self._slack(_PHYSICAL)]
        if battery["fade_kwh_per_kwh"] > 0:
            faded = program.power()
            wear = (-battery["fade_kwh_per_kwh"] * taken_out, discharge)
            program.require([(1, faded), (-1, earlier(faded, [1])), wear], low=0, high=0)
            below_max.append((-1.0, faded))
        reserves = []
        for side, energy, floor_kwh, per_kw, flowing, rating in (
            (0, above_min, min_kwh, taken_out, discharge, "discharge_kw"),
            (1, below_max, -max_kwh, put_in, charge, "charge_kw"),
        ):
            limit_kw = np.minimum(by_step[rating], battery[rating])
            reserve = []
            if battery["balances"]:
                reserve = self._reserve(side, np.inf, [(1, flowing)], limit_kw)
            reserves.append(reserve)
            program.require(energy + times(-per_kw, reserve), low=floor_kwh)

        last = (1.0, stored[-1:])
        if np.isfinite(battery["final_min_kwh"]):
            program.require([last, *self._slack(size=1)], low=battery["final_min_kwh"])
        if np.isfinite(battery["final_max_kwh"]):
            program.require([last, *times(-1, self._slack(size=1))], high=battery["final_max_kwh"])
        add_lack(program, battery, stored[-1:])
        return Store([(1.0, discharge), (-1.0, charge)], stored, reserves)

    def _battery_rules(self, exported: Columns) -> None:
        output: list[Term] = [(1, used) for used in self.plants]
        output += [(1, share.output) for kind in self.kinds for share in kind.shares]
        batteries = self.problem.batteries
        if (own := np.flatnonzero(~batteries["charge_from_grid"])).size:
            self.program.require([self.stores[b].power[1] for b in own] + output, low=0)
        if self.rules["export_surplus_only"]:
            load_kw, own = self.problem.steps["load_kw"], np.flatnonzero(~batteries["balances"])
            all_kw = load_kw.clip(min=0) + self._limits_kw[own, 0].sum(axis=0)
            sells = self.program.count(1)
            self.program.require([(1, exported), (-self._supply_kw - abs(load_kw), sells)], high=0)
            taken = [self.stores[b].power[1] for b in own]
            self.program.require(
                [(-1, exported), (-all_kw, sells), *taken, *output], low=load_kw - all_kw
            )
        if not batteries["discharge_to_grid"].all():
            free = [self.stores[b].power[0] for b in np.flatnonzero(batteries["discharge_to_grid"])]
            self.program.require([(-1, exported), *free, *output], low=0)

    def _reserve(self, side: int, most_kw: Any, flow: list[Term], limit_kw: Any) -> list[Term]:
        """Reserve up (side 0) or down (1), where it is needed, in the room that `flow` leaves."""
        if not (self.needs[side] or self.needs.fluctuation):
            return []
        reserve: list[Term] = [(1.0, self.program.power(most_kw))]
        self.program.require(reserve + flow, high=limit_kw)
        self.headroom[side].extend(reserve)
        self.headroom[side + 2].extend(reserve)
        return reserve

    def _inverter(self, index: int) -> list[Term]:
        """The inverter's loss."""
        problem, program = self.problem, self.program
        efficiency, max_kw = (problem.inverters[name][index] for name in ("efficiency", "max_kw"))
        plants = np.flatnonzero(problem.plants["inverter"] == index)
        batteries = np.flatnonzero(problem.batteries["inverter"] == index)
        charge_kw, discharge_kw = self._limits_kw[batteries].sum(axis=0)
        out_kw = problem.available_kw[:, plants].sum(axis=1) + discharge_kw
        out_kw, in_kw = (
            out_kw.clip(max=max_kw / efficiency),
            charge_kw.clip(max=max_kw * efficiency),
        )
        outward, inward = program.power(out_kw), program.power(in_kw)
        if efficiency < 1:
            self._either(outward, out_kw, inward, in_kw, whole=self.elastic)
        behind: list[Term] = [(1, self.plants[i]) for i in plants]
        behind += [term for i in batteries for term in self.stores[i].power]
        program.require([(-1, outward), (1, inward), *behind], low=0, high=0)
        at_bus: list[Term] = [(efficiency, outward), (-1 / efficiency, inward)]
        for side, sign in enumerate((1, -1)):
            if held := [term for i in batteries for term in self.stores[i].reserves[side]]:
                program.require(held + times(sign, at_bus), high=max_kw)
        return [(1 - efficiency, outward), (1 / efficiency - 1, inward)]

    def _grid(self) -> list[Term]:
        problem, program, steps = self.problem, self.program, self.problem.steps
        charge_kw = self._limits_kw[:, 0].sum(axis=0)
        useful_kw = np.maximum(steps["load_kw"], 0) + charge_kw / problem.inverters[
            "efficiency"
        ].min(initial=1)
        # Importing more than is useful means dumping it, which only down reserve can repay.
        ceiling_kw = useful_kw + steps["reserve_down_kw"] + self._supply_kw
        paid_to_dump = steps["import_price"] + self.rules["unserved_price"] < 0
        ceiling_kw[paid_to_dump & np.isfinite(steps["import_limit_kw"])] = np.inf
        import_kw = np.minimum(steps["import_limit_kw"], ceiling_kw)
        export_kw = np.minimum(
            steps["export_limit_kw"], self._supply_kw - steps["load_kw"].clip(max=0)
        )
        self.imported = imported = program.power(import_kw, cost=steps["import_price"] * self.hours)
        exported = program.power(export_kw, cost=-steps["export_price"] * self.hours)
        net: list[Term] = [(1.0, imported), (-1.0, exported)]

        # Elsewhere buying to sell gains nothing, and the two flows are simply netted.
        tempting = (steps["export_price"] > steps["import_price"]) & (import_kw * export_kw > 0)
        if (at := np.flatnonzero(tempting)).size:
            buys = self._either(
                imported[at], import_kw[at], exported[at], export_kw[at], whole=True
            )
            spare_kw = (self._supply_kw - steps["load_kw"]).clip(min=0)[at]
            program.require(
                [(1, imported[at]), (-useful_kw[at], buys), (-1, self.dumped[at])], high=0
            )
            program.require(
                [(1, exported[at]), (spare_kw, buys), (-1, self.unserved[at])], high=spare_kw
            )
        if steps["grid_reserve_kw"].any():
            self._reserve(0, steps["grid_reserve_kw"], net, steps["import_limit_kw"])
            self._reserve(1, steps["grid_reserve_kw"], times(-1, net), steps["export_limit_kw"])
        self._links(imported, exported)
        self._battery_rules(exported)
        for bid in problem.bids:
            self._bid(bid, import_kw)
        return net

    def _links(self, imported: Columns, exported: Columns) -> None:
        peaks = add_peaks(self.program, self.problem, imported)
        columns: dict[tuple[int, int], list[Term]] = {
            (IMPORT, 0): [(1, imported)],
            (EXPORT, 0): [(1, exported)],
            (PEAK, 0): [(1, peaks)],
            (UNSERVED, 0): [(1, self.unserved)],
        }
        columns |= {(PLANT, item): [(1, used)] for item, used in enumerate(self.plants)}
        for item, store in enumerate(self.stores):
            columns |= {(STORAGE, item): store.power, (STORED, item): [(1, store.stored)]}
        self._extras, self._link_rows = add_links(self.program, self.problem, columns, self.kinds)

    def _bid(self, bid: Any, import_kw: Floats) -> None:
        program, steps = self.program, slice(bid["first"], bid["end"])
        most_kw = bid["baseline_kw"] - bid["floor_kw"]
        # A floor that earlier steps left exactly on the threshold may be a rounding error past it.
        if most_kw < bid["min_reduction_kw"] - 1e-6 * program.scale_kw or most_kw <= 0:
            return
        paid = program.count(1, size=1)
        reduction = program.power(most_kw, cost=-bid["price_per_kw"], size=1)
        program.require([(1, reduction), (-most_kw, paid)], high=0)
        program.require([(1, reduction), (-min(bid["min_reduction_kw"], most_kw), paid)], low=0)
        count = len(import_kw[steps])
        relief = (import_kw[steps] - bid["baseline_kw"], paid.repeat(count))
        program.require(
            [(1, self.imported[steps]), (1, reduction.repeat(count)), relief], high=import_kw[steps]
        )
        self.bids.append((bid, paid))

    def _reserves(self) -> None:
        for side, name in enumerate(("up", "down")):
            if self.needs[side]:
                short = self.program.power(cost=self.rules["shortfall_price"] * self.hours)
                fraction = self.rules[f"{name}_renewable_fraction"]
                self.program.require(
                    [
                        (1, short),
                        *self.headroom[side],
                        *((-fraction, used) for used in self.plants),
                    ],
                    low=self.problem.steps[f"reserve_{name}_kw"],
                )
                if name == "up":
                    self.security.cover_trips(self.headroom.up, short)

    def _wind_rules(self) -> None:
        program, limit_kw = self.program, self.problem.steps["wind_limit_kw"]
        farms = [self.plants[i] for i in np.flatnonzero(self.problem.plants["is_wind"])]
        wind: list[Term] = [(1.0, used) for used in farms]
        if farms and np.isfinite(limit_kw).any():
            program.require(wind + times(-1, self._slack()), high=limit_kw)
        if self.needs.fluctuation:
            change = wind + [(-1.0, earlier(used, [1])) for used in farms]
            for sign, room in ((1, self.headroom.rise), (-1, self.headroom.fall)):
                before_kw = np.zeros(program.steps)
                before_kw[0] = np.nan_to_num(sign * self.rules["wind_before_kw"], nan=-np.inf)
                program.require(times(sign, change) + room + self._slack(), low=before_kw)

    def overlaps(self, values: Floats) -> list[tuple[Columns, Flags]]:
        """The choices of flows that run both ways at once, and the steps in which they do."""
        noise_kw = 1e-7 * self.program.scale_kw
        both = (
            (pair.choice, np.minimum(values[pair.first], values[pair.second]) > noise_kw)
            for pair in self.eithers
        )
        return [(choice, steps) for choice, steps in both if steps.any()]

    def decisions(self, values: Floats, *, claim: bool = True) -> tuple[Columns, Floats]:
        """The whole-number columns and their values. `claim` takes every bid that is earned."""
        values = values.copy()
        for bid, paid in self.bids if claim else ():
            highest_kw = values[self.imported[bid["first"] : bid["end"]]].max(initial=0)
            if bid["baseline_kw"] - highest_kw >= bid["min_reduction_kw"]:
                values[paid] = 1
        columns = np.flatnonzero(self.program.whole).astype(np.int32)
        return columns, values[columns]

    def plan(
        self, values: Floats, objective: float, lower_bound: float, prices: Floats | None = None
    ) -> Plan:
        def table(series: list[Floats]) -> Floats:
            return np.array(series).reshape(-1, self.program.steps).T.copy()

        unit_on = np.zeros(self.problem.unit_usable.shape, bool)
        unit_kw = np.zeros(unit_on.shape)
        for kind in self.kinds:
            kind.assign(values, unit_on, unit_kw)
        broken_kw = max((values[columns].max() for _, columns in self.breaches), default=0.0)
        linked = None
        if len(self.problem.links) and prices is not None:
            linked = Linked(values[self._extras], prices[self._link_rows])
        return Plan(
            unit_on=unit_on,
            unit_kw=unit_kw,
            plant_kw=table([values[used] for used in self.plants]),
            battery_kw=table([total(store.power, values) for store in self.stores]),
            stored_kwh=table([values[store.stored] for store in self.stores]),
            inverter_loss_kw=table([total(loss, values) for loss in self.losses]),
            grid_kw=total(self.grid, values),
            unserved_kw=values[self.unserved],
            dumped_kw=values[self.dumped],
            objective=float(objective),
            lower_bound=float(min(lower_bound, objective)),
            feasible=bool(broken_kw <= 1e-5 * self.program.scale_kw),
            linked=linked,
        )
