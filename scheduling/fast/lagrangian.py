"""What a unit's state is worth later on, so that the beam can rank plans that are half made.

Balance and up reserve are priced instead of enforced (Lagrangian relaxation). Each unit then has
a small dynamic programme of its own, and the prices move until supply about meets demand.
"""

from ..compiled import entry, inner
from ..problem import Problem, Records
from ..unit_costs import running_cost
from .records import Record, record_type
from .site import Site
from .surrogate import Surrogate

# By step and cluster: the cost from that step on, for a unit that is free to switch.
COST_TO_GO = record_type(
    on=float,
    hot=float,
    cold=float,
    run=float,  # of running in every step from this one to the end
    power_kw=float,  # best output in the step
)
# By step and by what is priced: energy, then reserve.
PRICE = record_type(value=float, stride=float, lack_kw=float)


@inner
def cost_to_go(to_go: Records, unit: Record, b: int, t: int, age: int) -> float:
    """For a unit that enters step `t` after `age` steps on (+) or off (-)."""
    last = len(to_go) - 1
    if age > 0:
        free = min(t + max(unit.min_up_steps - age, 0), last)
        return to_go[t, b].run - to_go[free, b].run + to_go[free, b].on
    free = min(t + max(unit.min_down_steps + age, 0), last)
    return to_go[free, b].cold if -age > unit.cold_after_steps else to_go[free, b].hot


@inner
def _look_back(problem: Problem, cluster: Record, b: int, to_go: Records, prices: Records) -> None:
    unit, hours, one = problem.units[cluster.unit], problem.rules[0].step_hours, 1
    end = to_go[len(prices), b]
    end.on = end.hot = end.cold = end.run = 0.0
    for t in range(len(prices) - 1, -1, -1):
        energy, reserve = prices[t, 0].value, prices[t, 1].value
        slope = max(2 * unit.cost_per_kw2h, 1e-30)
        knee_kw = max(unit.max_kw - unit.max_reserve_kw, unit.min_kw)
        power_kw = min(max((energy - unit.cost_per_kwh) / slope, unit.min_kw), knee_kw)
        power_kw = max(power_kw, min((energy - reserve - unit.cost_per_kwh) / slope, unit.max_kw))
        held_kw = min(unit.max_reserve_kw, unit.max_kw - power_kw)
        cost = (running_cost(unit, power_kw) - energy * power_kw - reserve * held_kw) * hours
        if not problem.unit_usable[t, cluster.unit]:
            cost = 0.0
        here, after = to_go[t, b], to_go[t + 1, b]
        here.power_kw, here.run = power_kw, cost + after.run
        stopped = unit.stop_cost + cost_to_go(to_go, unit, b, t + 1, -one)
        started = cost + cost_to_go(to_go, unit, b, t + 1, one)
        here.on = min(cost + after.on, stopped)
        here.hot = min(after.hot, unit.start_cost + started)
        here.cold = min(after.cold, unit.cold_start_cost + started)


@inner
def _supply(problem: Problem, i: int, b: int, to_go: Records, prices: Records) -> None:
    """Take what unit `i` gives at these prices from what is lacking."""
    unit = problem.units[i]
    age = unit.initial_steps
    for t in range(len(prices)):
        here, after = to_go[t, b], to_go[t + 1, b]
        if age >= unit.min_up_steps:
            on = here.on >= here.run - after.run + after.on - 1e-9 * abs(here.run)
        elif -age >= unit.min_down_steps:
            on = here.cold < after.cold if -age > unit.cold_after_steps else here.hot < after.hot
        else:
            on = age > 0
        age = max(age, 0) + 1 if on else min(age, 0) - 1
        if on and problem.unit_usable[t, i]:
            prices[t, 0].lack_kw -= here.power_kw
            prices[t, 1].lack_kw -= min(unit.max_reserve_kw, unit.max_kw - here.power_kw)


@inner
def _demand(rules: Record, stage: Record, pool: Record, energy: Record, reserve: Record) -> None:
    used_kw = (
        stage.wind_kw + stage.pv_kw if energy.value > stage.renewable_price else stage.forced_kw
    )
    grid_kw = -stage.export_kw if energy.value < stage.export_price else 0.0
    if energy.value > stage.import_price:
        over = energy.value > stage.import_price + stage.over_price
        grid_kw = stage.import_kw if over else stage.cap_kw
    energy.lack_kw = stage.load_kw - used_kw - grid_kw
    held_kw = min(pool.discharge_kw, (pool.max_kwh - pool.min_kwh) / pool.drain)
    reserve.lack_kw = stage.up_kw + rules.up_renewable_fraction * used_kw - held_kw
    reserve.lack_kw -= stage.grid_reserve_kw


@entry
def relax(
    problem: Problem,
    site: Site,
    surrogate: Surrogate,
    to_go: Records,
    prices: Records,
    rounds: int,
) -> None:
    layout, rules = site.layout[0], problem.rules[0]
    for t in range(layout.steps):
        stage = surrogate.stages[t]
        on_grid = stage.load_kw - stage.wind_kw - stage.pv_kw < stage.cap_kw and stage.cap_kw > 0
        prices[t, 0].value = stage.import_price if on_grid else layout.price
        prices[t, 1].value = 0.0
        prices[t, 0].stride = prices[t, 1].stride = 0.1 * layout.price
    for done in range(rounds + 1):
        for b in range(layout.clusters):
            _look_back(problem, site.clusters[b], b, to_go, prices)
        if done == rounds:
            return
        for t in range(layout.steps):
            _demand(rules, surrogate.stages[t], surrogate.pool[0], prices[t, 0], prices[t, 1])
        for b in range(layout.clusters):
            for m in range(site.clusters[b].first, site.clusters[b].first + site.clusters[b].size):
                _supply(problem, site.members[m], b, to_go, prices)
        for t in range(layout.steps):
            for k in range(2):
                # The stride keeps its sign, and grows until the lack changes sides.
                price = prices[t, k]
                price.stride *= 1.15 if (price.lack_kw > 0) == (price.stride > 0) else -0.6
                highest = rules.shortfall_price if k else rules.unserved_price
                lowest = 0.0 if k else -layout.price
                price.value = min(max(price.value + price.stride, lowest), highest)
