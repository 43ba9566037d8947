"""The particle swarm behind `pso-iw`, `cnpso`, `inpso` and `pso`.

Equation numbers are those of Chen, Lin and Fu, "Effects of battery energy storage system on the
operating schedule of a renewable energy based TOU rate industrial user under competitive
environment" (2015).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...components.physics import drained_kwh, gained_kwh
from ..problem import Floats, Problem, named
from .fitness import PENALISED, plan_of
from .kernels import clip, entry
from .population import MOST_ITERATIONS, Judge, PopulationOptions
from .search import Outcome
from .site import WIND_FLUCTUATION, Site, make_site, refuse

DRAW_LEVELS = 2**16  # 16-bit draws are fine enough for a weight, and four times as quick to make


class SwarmOptions(PopulationOptions):
    swarm_size: int = Field(default=1000, ge=2, description="particles (Q)")
    iterations: int = Field(default=2000, ge=1, le=MOST_ITERATIONS)
    c1: float = Field(default=1.2, ge=0, description="pull of a particle's own best")
    c2: float = Field(default=0.8, ge=0, description="pull of the swarm's best")
    patience: int | None = Field(
        default=None,
        ge=1,
        description="stop after so many iterations that gain no more than `tolerance`",
    )
    tolerance: float = Field(default=0.0, ge=0, description="in money")


class TouOptions(SwarmOptions):
    penalty_factor: float = Field(
        default=1e5, gt=0, description="per kW above the battery's limits"
    )


class Weights(NamedTuple):
    """The weights of one iteration."""

    inertia: float
    own: float  # c1
    best: float  # c2
    another: float = 0.0  # c3
    judged: bool = False  # whether equations 31 and 32 choose the sign of c3


class Swarm(NamedTuple):
    positions: Floats  # [particle, gene]
    velocities: Floats
    own_best: Floats
    low: Floats  # [gene]
    high: Floats
    top_speed: Floats


class Draws(NamedTuple):
    """The chance in one iteration."""

    pulls: NDArray[np.uint16]  # [particle, term, gene]
    another: NDArray[np.int64]  # [particle]


@entry
def move(swarm: Swarm, best: Floats, weights: Weights, draws: Draws, first: int, end: int) -> None:
    """Equations 29 and 31 to 33, for the particles from `first` up to `end`."""
    for q in range(first, end):
        another = draws.another[q]
        for j in range(len(best)):
            x = swarm.positions[q, j]
            to_best, to_another = best[j] - x, swarm.own_best[another, j] - x
            if weights.judged and to_best * to_another >= 0:
                to_another = -to_another
            pull = (
                weights.own * draws.pulls[q, 0, j] * (swarm.own_best[q, j] - x)
                + weights.best * draws.pulls[q, 1, j] * to_best
                + weights.another * draws.pulls[q, 2, j] * to_another
            )
            velocity = weights.inertia * swarm.velocities[q, j] + pull / DRAW_LEVELS
            velocity = clip(velocity, -swarm.top_speed[j], swarm.top_speed[j])
            swarm.velocities[q, j] = velocity
            swarm.positions[q, j] = clip(x + velocity, swarm.low[j], swarm.high[j])


def draw(size: int, genes: int, chance: np.random.Generator) -> Draws:
    count = size * 3 * genes
    pulls = chance.bit_generator.random_raw(-(-count // 4)).view(np.uint16)[:count]
    another = (np.arange(size) + chance.integers(1, size, size)) % size  # never itself
    return Draws(pulls.reshape(size, 3, genes), another)


def falling(first: float, last: float, iterations: int) -> list[float]:
    """Equation 30: a weight that falls in a straight line, to `last` in the last iteration."""
    return np.linspace(first, last, iterations + 1)[1:].tolist()


def launch(judge: Judge, positions: Floats, chance: np.random.Generator) -> Swarm:
    """A swarm with random velocities. Nothing confines it: limits apply when a particle is read."""
    velocities = chance.uniform(-1, 1, positions.shape) * (judge.high - judge.low)
    endless = np.full_like(judge.low, np.inf)
    return Swarm(positions, velocities, positions.copy(), -endless, endless, endless)


def fly(
    judge: Judge,
    swarm: Swarm,
    schedule: list[Weights],
    options: SwarmOptions,
    chance: np.random.Generator,
) -> tuple[Floats, list[float]]:
    """The best position that the swarm finds, and its fitness after each iteration."""
    positions = swarm.positions
    own_fitness = judge(positions)
    history = [float(own_fitness.min())]

    def move_rows(best: Floats, weights: Weights, draws: Draws, rows: slice) -> None:
        move(swarm, best, weights, draws, rows.start, rows.stop)

    for weights in schedule:
        best, draws = (
            swarm.own_best[own_fitness.argmin()],
            draw(len(positions), len(judge.low), chance),
        )
        fitness = judge(positions, partial(move_rows, best, weights, draws))
        better = fitness < own_fitness
        swarm.own_best[better], own_fitness[better] = positions[better], fitness[better]
        history.append(float(own_fitness.min()))
        wait = options.patience
        if wait and len(history) > wait and history[-1 - wait] - history[-1] <= options.tolerance:
            break
    return swarm.own_best[own_fitness.argmin()], history


def scatter(site: Site, judge: Judge, size: int, chance: np.random.Generator) -> Floats:
    """Equations 34 to 38: random outputs, and a random walk of stored energy."""
    steps, battery, hours = site.steps, site.batteries[0], site.rules["step_hours"][0]
    positions = judge.uniform(size, chance)
    outputs, stored = positions[:, : -len(steps)], positions[:, -len(steps) :]
    outputs[outputs < np.repeat(site.units["min_kw"], len(steps))] = 0.0
    # Power without a limit could fill or empty the battery in one step.
    part = named(battery)
    in_kwh = min(gained_kwh(part, part.charge_kw, hours), part.max_kwh)
    out_kwh = min(drained_kwh(part, part.discharge_kw, hours), part.max_kwh)
    before = np.full(size, battery["initial_kwh"])
    for t, step in enumerate(steps):
        share = chance.uniform(-1, 1, size)
        after = before + share * np.where(share >= 0, in_kwh, out_kwh)
        stored[:, t] = before = np.clip(after, step["floor_kwh"], step["ceiling_kwh"])
    return positions


def search_tou(
    method: str,
    problem: Problem,
    schedule: list[Weights],
    options: TouOptions,
    chance: np.random.Generator,
) -> Outcome:
    """Steps 2 to 9 of the paper, with the weights that tell its three methods apart."""
    refuse(method, problem, WIND_FLUCTUATION)
    site = make_site(problem, options.penalty_factor)
    with Judge(site, PENALISED, options.swarm_size, options.threads) as judge:
        swarm = launch(judge, scatter(site, judge, options.swarm_size, chance), chance)
        best, history = fly(judge, swarm, schedule, options, chance)
    return Outcome(plan_of(problem, site, PENALISED, best), history)
