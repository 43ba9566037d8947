"""Whether a network can solve a study's first step, and if not, the likely cause."""

import numpy as np

from .layout import Feed, Floats
from .step import Coupling

_UNLIKE = 1.2  # a load this many times the net's own, or so much less, is worth a word


def can_solve(coupling: Coupling, load_kw: float, most_kw: Floats, former: int | None) -> bool:
    """With the equipment idle, or sharing the load in proportion to the most that each can give."""
    circuit, needed_kw = coupling.circuit(former), load_kw - coupling.given.own_kw
    share = np.clip(needed_kw / (most_kw.sum() or 1.0), 0, 1)
    feeds = [_feed(coupling, load_kw, part * most_kw) for part in (0, share, share / 2)]
    if coupling.network.control:  # it sheds as much as it must
        feeds.append(feeds[0].times(2**-8))
    return not all(circuit.solve(feed).diverged for feed in feeds)


def likely_cause(coupling: Coupling, load_kw: float, former: int | None) -> str:
    """Why the first step diverged, and what to do."""
    network, circuit = coupling.network, coupling.circuit(former)
    idle_kw, own_kw = np.zeros(len(network.connections)), network.nominal_load_kw

    def solves(trial_kw: float) -> bool:
        return not circuit.solve(_feed(coupling, trial_kw, idle_kw)).diverged

    if solves(load_kw):
        return (
            "It solves without the scenario's equipment, which gives or takes more than the "
            "lines carry. Check each one's bus and power, or set network.control = true."
        )
    causes = []
    if network.left_out:
        causes.append(f"Its own {network.left_out} are off. Set network.own_power = true.")
    unlike = load_kw > _UNLIKE * own_kw or (network.own_power and load_kw < own_kw / _UNLIKE)
    if own_kw > 0 and unlike:
        causes.append(
            f"The load of {load_kw:,.6g} kW is {load_kw / own_kw:.3g} times the net's own "
            f"{own_kw:,.6g} kW. Check load.power_kw and its unit, or leave that key out."
        )
    if not causes and network.options.get("enforce_q_lims"):
        causes.append("Generators may lack reactive power. Try network.reactive_limits = false.")
    if not causes and (share := next((x for x in (0.9, 0.5, 0.1) if solves(x * load_kw)), None)):
        causes.append(f"It solves at {share:.0%} of the load, so the lines cannot carry it all.")
    return " ".join(causes) or "Look for the cause with pandapower.diagnostic."


def _feed(coupling: Coupling, load_kw: float, power_kw: Floats) -> Feed:
    given = coupling.given
    power_kva = coupling.feeding @ power_kw - load_kw * given.load_kva_per_kw
    return Feed(power_kva if given.own_kva is None else power_kva + given.own_kva, given.gen_kw)
