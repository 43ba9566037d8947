"""Tap controllers, which act in the order and by the rules of pandapower's `run_control`."""

from collections.abc import Callable, Collection
from math import isnan

from .layout import Flow, Network, TapChanger, TapController, TapRule, Taps

_MOST_ROUNDS = 30  # on each level


def settle_taps(
    network: Network, taps: Taps, solve: Callable[[Taps], Flow], sources: Collection[int]
) -> Flow:
    """The flow once no controller moves. Those that watch only `sources` (buses) rest."""
    flow = solve(taps)
    for level in network.tap_controllers:
        acting = [one for one in level if any(rule.bus not in sources for rule in one.rules)]
        for _ in range(_MOST_ROUNDS + 1):
            if flow.diverged:
                return flow._replace(taps=taps)
            positions = list(flow.taps)
            for controller in acting:
                _act(controller, network.tap_changers, flow, positions)
            if tuple(positions) == flow.taps:
                break
            flow = solve(tuple(positions))
        else:
            flow = flow._replace(taps_unsettled=True)
    return flow._replace(taps=taps) if flow.diverged else flow


def _act(
    controller: TapController, changers: tuple[TapChanger, ...], flow: Flow, positions: list[float]
) -> None:
    """Move all of a controller's taps, if any of them is not where it should be."""
    moved, content = {}, True
    for rule in controller.rules:
        voltage_pu, position = flow.voltage_pu.item(rule.bus), positions[rule.changer]
        if isnan(voltage_pu):
            continue
        wanted = _wanted(controller, rule, changers[rule.changer], voltage_pu, position)
        near = controller.continuous and abs(1 - rule.low_pu / voltage_pu) < controller.tolerance
        content &= near or wanted == position
        moved[rule.changer] = wanted
    if not content:
        for changer, position in moved.items():
            positions[changer] = position


def _wanted(
    controller: TapController, rule: TapRule, changer: TapChanger, now_pu: float, position: float
) -> float:
    if controller.continuous:
        position += (rule.low_pu - now_pu) / rule.rise_pu
        return min(max(position, changer.low), changer.high) if controller.bounded else position
    step = ((now_pu < rule.low_pu) - (now_pu > rule.high_pu)) * (1 if rule.rise_pu > 0 else -1)
    free = position < changer.high if step > 0 else position > changer.low
    return position + step * free
