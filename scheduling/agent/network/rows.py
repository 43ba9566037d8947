"""A problem with its steps' tangents as links, and what a plan for it says of the network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...problem import (
    EXTRA,
    UNIT,
    Floats,
    Plan,
    Problem,
    Records,
    make_extras,
    make_links,
    make_terms,
    with_links,
)
from .controls import Controls
from .tangents import Step

# Of a typical price: on the curvature, so that it is never taken up for nothing; and in a step that
# would waste power, where it is then no load.
_TOKEN, _WASTING = 0.01, 0.1
_LARGEST_MARGIN = 1e-3  # of `scale_kw`: beside a source, a voltage hardly moves
_NEGLIGIBLE = 1e-7
# That the load is more than 0.5, 1.5 and 2.5 standard deviations above its forecast.
_CHANCES = np.array([0.31, 0.067, 0.0062])
_KEYS = 1 << 20  # in a step; each kind of link or extra has a quarter


class Terms(NamedTuple):
    """On which a window is planned. All are by step."""

    load_kw: Floats  # as forecast, without the network
    margin_pu: Floats  # kept from each limit
    spare_kw: Floats  # supplied beyond the losses
    spread_kw: Floats  # the standard deviation of the load's error
    shed_price: Floats  # per kWh
    breach_price: Floats  # per kWh at the bus that bears most on a limit


class Reading(NamedTuple):
    powers: Floats  # [step, control]
    shed_kw: dict[int, Floats]  # [bus], in the steps that shed
    taken_kw: Floats  # [step]: what the plan counts on for the network
    before_kwh: Floats  # [step, battery]
    prices: Floats  # [row]: what a kW more of its value costs over the step

    def of_step(self, rows: "Rows", t: int) -> Floats:
        return self.prices[rows.edges[t] : rows.edges[t + 1]]


class Rows:
    """`problem` has a link for each row of each step's `tangents`, in that order, then others.

    Its load includes the losses at the tangents' points, and an extra for each step their change.
    """

    def __init__(
        self, controls: Controls, problem: Problem, steps: Sequence[Step], terms: Terms
    ) -> None:
        self._controls, self._given, self.terms = controls, problem, terms
        self.tangents = tangents = [step.tangents for step in steps]
        self.edges = np.cumsum([0, *(len(one.offsets) for one in tangents)])
        self._first_step = problem.rules["first_step"].item()
        # Of a row that binds.
        self.least_price = 1e-4 * controls.price * controls.scenario.step_hours
        self._extras: list[Records] = []
        self._links: list[Records] = []
        self._terms: list[Records] = []
        self._taken_kw = np.array([one.taken_kw for one in tangents])
        every = np.arange(len(steps))
        far_kw = 2 * controls.scale_kw + np.abs(self._taken_kw)
        changes = self._add_extras(every, 0, lower=-far_kw, upper=far_kw, load_kw=1.0)
        self._add_terms(link=self.edges[:-1], index=changes, weight=-1.0)
        self._damping = np.array([step.damping for step in steps])
        self._add_tangents()
        self._add_reactive(steps)
        self._add_curvature(steps)
        self._add_risk()
        self._shedding = {
            t: self._add_shedding(t, step) for t, step in enumerate(steps) if step.sheds
        }

    def problem(self) -> Problem:
        given, own_kw = self._given, self._controls.network.own_kw
        steps = given.steps.copy()
        steps["load_kw"] = self.terms.load_kw + self._taken_kw + self.terms.spare_kw
        if own_kw is not None:
            steps["load_kw"] -= own_kw[self._first_step : self._first_step + len(steps)]
        self._all_extras = _joined(self._extras)
        parts = self._all_extras, _joined(self._links), _joined(self._terms)
        return with_links(given._replace(steps=steps), *parts)

    def _keys(self, at: Records, names: Any) -> Records:
        return np.asarray((self._first_step + at + 1) * _KEYS + names)

    def _add_extras(self, at: Records, names: Any, **fields: Any) -> Records:
        first, key = sum(map(len, self._extras)), self._keys(at, names)
        self._extras.append(make_extras(len(at), first=at, end=at + 1, key=key, **fields))
        return np.arange(first, first + len(at))

    def _add_links(self, at: Records, names: Any, **fields: Any) -> Records:
        first, key = sum(map(len, self._links)), self._keys(at, names)
        self._links.append(make_links(len(at), first=at, end=at + 1, key=key, **fields))
        return np.arange(first, first + len(at))

    def _add_terms(self, link: Records, **fields: Any) -> None:
        self._terms.append(make_terms(len(link), link=link, **fields))

    def _add_tangents(self) -> None:
        controls, terms, scenario = self._controls, self.terms, self._controls.scenario
        weights, offsets, sizes, flat_kw, names = (
            np.concatenate([getattr(one, name) for one in self.tangents])
            for name in ("weights", "offsets", "sizes", "flat_kw", "names")
        )
        at = np.arange(len(self.tangents)).repeat(np.diff(self.edges))
        by_load, cuts = weights[:, controls.load].copy(), sizes.nonzero()[0]
        middle = -offsets - by_load * terms.load_kw[at]
        middle[self.edges[:-1]] += self._taken_kw
        flat_kw /= (1 + self._damping[at]) ** 2
        lower, upper, price = middle - flat_kw, middle + flat_kw, np.full(len(at), np.inf)
        if len(cuts):
            margin_kw = terms.margin_pu[at[cuts]] / sizes[cuts]
            upper[cuts] -= np.minimum(margin_kw, _LARGEST_MARGIN * controls.scale_kw)
            lower[cuts] = -np.inf
            price[cuts] = terms.breach_price[at[cuts]] * scenario.step_hours
        self._add_links(at, names % (_KEYS // 4), lower=lower, upper=upper, price=price)
        self._at, self._by_load = at, by_load * (sizes > 0)
        self._loss_weights = weights[self.edges[:-1]]
        weights[:, controls.load] = 0.0
        row, control = (np.abs(weights) > _NEGLIGIBLE).nonzero()
        kind, item, index = controls.kinds[control], controls.items[control], at[row]
        reactive = kind == EXTRA  # those extras come next
        index = np.where(
            reactive, len(self.tangents) + index * controls.sharing.shape[1] + item, index
        )
        item[reactive] = 0
        self._add_terms(row, kind=kind, item=item, index=index, weight=weights[row, control])

    def _add_reactive(self, steps: Sequence[Step]) -> None:
        """A unit has reactive power only while it runs. At a source it would change nothing."""
        controls, count = self._controls, len(steps)
        if not (buses := controls.sharing.shape[1]):
            return
        able_kvar = controls.able_kvar(self._given, np.array([one.before_kwh for one in steps]))
        most_kvar = able_kvar @ controls.sharing
        upper = (most_kvar * (self._loss_weights[:, controls.reactive] != 0)).ravel()
        at, bus = np.divmod(np.arange(count * buses), buses)
        columns = self._add_extras(at, 1 + bus, lower=-upper, upper=upper)
        of_units = controls.unit_kvar[:, None] * controls.sharing[controls.units]
        at, signs = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)
        able_kvar[:, controls.units] = 0.0
        for bus in of_units.any(axis=0).nonzero()[0].tolist():
            others_kvar = (able_kvar @ controls.sharing[:, bus])[at]
            links = self._add_links(at, _KEYS // 4 + 2 * bus + (signs < 0), upper=others_kvar)
            self._add_terms(links, index=columns[at * buses + bus], weight=signs)
            for unit in of_units[:, bus].nonzero()[0].tolist():
                kvar = of_units[unit, bus]
                self._add_terms(links, kind=UNIT, item=unit, index=at, weight=0.0, on_weight=-kvar)

    def _add_curvature(self, steps: Sequence[Step]) -> None:
        controls, wastes = self._controls, np.array([step.wastes for step in steps])
        price = np.where(wastes, _WASTING, _TOKEN) + self._damping
        price *= controls.price * controls.scenario.step_hours
        groups: dict[int, list[int]] = {}
        for t, one in enumerate(self.tangents):
            groups.setdefault(id(one.curvature), []).append(t)
        for members in groups.values():
            curvature = self.tangents[members[0]].curvature
            if pieces := len(curvature.slope):
                at, piece = np.divmod(np.arange(len(members) * pieces), pieces)
                at, slope = np.array(members)[at], curvature.slope[piece]
                columns = self._add_extras(
                    at,
                    _KEYS // 4 + piece,
                    upper=curvature.width_kw[piece],
                    cost=slope * price[at],
                    load_kw=slope * ~wastes[at],
                )
                links = self.edges[at] + 1 + curvature.square[piece]
                self._add_terms(links, index=columns, weight=-curvature.sign[piece])

    def _add_risk(self) -> None:
        """Have the limits hold under more load too, or else pay for what would then be shed."""
        scenario, spread_kw, at = self._controls.scenario, self.terms.spread_kw, self._at
        if not spread_kw.any():
            return
        rows = ((self._by_load > _NEGLIGIBLE) & (spread_kw[at] > 0)).nonzero()[0]
        by_load, shed_per_kw = self._by_load[rows], np.zeros(len(spread_kw))
        np.maximum.at(shed_per_kw, at[rows], by_load)
        self._links[0]["upper"][rows] -= len(_CHANCES) * by_load * spread_kw[at[rows]]
        steps, place = np.unique(at[rows], return_inverse=True)
        cost = shed_per_kw[steps] * scenario.unserved_price * scenario.step_hours
        for band, chance in enumerate(_CHANCES):
            name = 3 * _KEYS // 4 + band
            columns = self._add_extras(steps, name, upper=spread_kw[steps], cost=chance * cost)
            self._add_terms(rows, index=columns[place], weight=-by_load)

    def _add_shedding(self, t: int, step: Step) -> tuple[Records, Records]:
        """Gives the buses and their extras."""
        load_kw = self.terms.load_kw[t] * step.given.load_kva_per_kw.real
        if step.point.circuit is not None:
            load_kw = load_kw * step.point.circuit.live
        buses, cost = (load_kw > 0).nonzero()[0], self.terms.shed_price[t]
        columns = self._add_extras(
            np.full(len(buses), t),
            _KEYS // 2 + buses,
            upper=load_kw[buses],
            cost=cost * self._controls.scenario.step_hours,
            load_kw=-1.0,
        )
        weights = self.shed_weights(t, step)[:, buses]
        row, bus = (np.abs(weights) > _NEGLIGIBLE).nonzero()
        self._add_terms(self.edges[t] + row, index=columns[bus], weight=weights[row, bus])
        return buses, columns

    def shed_weights(self, t: int, step: Step) -> Floats:
        """[row, bus]. Less load can lower a voltage by way of more loss, which is no cure."""
        tangents = self.tangents[t]
        weights = (tangents.gradients * step.given.shed_kva_per_kw).real
        cuts, high = weights[tangents.cuts], tangents.limits < weights.shape[1]
        cuts[high] = cuts[high].clip(min=0.0)
        return np.asarray(weights)

    def anchor(self, reading: Reading, price: float) -> None:
        """Hold the plan to an earlier one: each kWh of equipment's power away from it costs so."""
        controls, powers = self._controls, reading.powers
        at, control = np.divmod(np.arange(len(powers) * controls.unserved), controls.unserved or 1)
        power_kw, price = powers[at, control], price * controls.scenario.step_hours
        links = self._add_links(
            at, _KEYS // 2 + control, lower=power_kw, upper=power_kw, price=price
        )
        self._add_terms(links, kind=controls.kinds[control], item=controls.items[control], index=at)
        if controls.sharing.shape[1]:
            reactive = self._extras[1]
            held = powers[:, controls.reactive].ravel().clip(reactive["lower"], reactive["upper"])
            reactive["lower"] = reactive["upper"] = held
        extras = self._extras[len(self._extras) - len(self._shedding) :]
        for some, (t, (buses, _)) in zip(extras, self._shedding.items(), strict=True):
            if t in reading.shed_kw:
                some["lower"] = np.minimum(reading.shed_kw[t][buses], some["upper"])

    def read(self, plan: Plan) -> Reading:
        assert plan.linked is not None
        controls, given, count = self._controls, self._given, len(self.tangents)
        extras = plan.linked.extras[len(given.extras) :]
        reactive = extras[count:][: count * controls.sharing.shape[1]].reshape(count, -1)
        parts = plan.plant_kw, plan.unit_kw, plan.battery_kw, plan.unserved_kw, self.terms.load_kw
        loads_kw = self._all_extras["load_kw"].clip(min=0.0) * extras
        shed_kw = {}
        for t, (buses, columns) in self._shedding.items():
            if (shed := extras[columns] > 1e-9 * controls.scale_kw).any():
                shed_kw[t] = np.zeros(len(controls.network.bus_names))
                shed_kw[t][buses] = extras[columns] * shed
        before_kwh = np.vstack([given.batteries["initial_kwh"], plan.stored_kwh[:-1]])
        return Reading(
            powers=np.column_stack([*parts, reactive]),
            shed_kw=shed_kw,
            taken_kw=self._taken_kw + np.bincount(self._all_extras["first"], loads_kw, count),
            before_kwh=before_kwh[:, : len(controls.scenario.balancing)],
            prices=-plan.linked.prices[len(given.links) :][: self.edges[-1]],
        )


def _joined(parts: list[Records]) -> Records:
    """As bytes, which numpy joins many times as fast as records."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
