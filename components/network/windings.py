"""The admittances of the transformers that controllers move, at any position of their taps."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from pandapower.build_branch import _calc_trafo3w_parameter, _calc_trafo_parameter
from pandapower.pypower.makeYbus import branch_vectors

from .layout import Floats, Phasors, TapChanger, Taps

_POINTS = 12
_ALIKE = 1e-11  # as a share of a branch's largest admittance
_LISTED_BY_POSITION = ("tap_dependency_table", "tap_dependent_impedance")
_BUILDERS = {"trafo": _calc_trafo_parameter, "trafo3w": _calc_trafo3w_parameter}


def two_ports(branches: Floats) -> Phasors:
    """[branch, end, end]: the current into one end for the voltage at one, from then to."""
    to_to, from_from, from_to, to_from = branch_vectors(branches, len(branches))
    return np.stack([from_from, from_to, to_from, to_to], axis=1).reshape(-1, 2, 2)


def branch_rows(net: Any, table: str, element: int) -> list[int]:
    """In pandapower's case. Three windings are three branches that meet in a node of their own."""
    first = net._pd2ppc_lookups["branch"][table][0] + net[table].index.get_loc(element)
    return [first + side * len(net[table]) for side in range(3 if table == "trafo3w" else 1)]


def set_taps(net: Any, changers: tuple[TapChanger, ...], taps: Taps) -> None:
    for changer, position in zip(changers, taps, strict=True):
        net[changer.table].at[changer.element, "tap_pos"] = position


class Windings:
    """pandapower takes milliseconds to work them out, so a polynomial through its answers does.

    It is asked itself where that polynomial misses, as for a table of positions.
    """

    def __init__(self, net: Any, changers: tuple[TapChanger, ...]) -> None:
        self._net, self._changers = net, changers
        live = net._ppc["internal"]["branch_is"]
        pairs = [
            (row, index)
            for index, changer in enumerate(changers)
            for row in branch_rows(net, changer.table, changer.element)
            if live[row]
        ]
        self.rows, self._changer_of = np.array(pairs, int).reshape(-1, 2).T
        low, high = np.array([(one.low, one.high) for one in changers]).reshape(-1, 2).T
        self._middle, self._reach = (high + low) / 2, np.maximum((high - low) / 2, 1.0)

    def at(self, taps: Taps) -> Phasors:
        """The `two_ports` of `rows`."""
        places = (np.array(taps) - self._middle) / self._reach
        if np.abs(places).max() > 1 or self._series is None:
            return self._exactly(taps)
        return self._sum(self._series, places)

    def _sum(self, series: Phasors, places: Floats) -> Phasors:
        terms = np.cos(np.arange(_POINTS)[:, None] * np.arccos(places[self._changer_of]))
        return (series * terms[:, :, None, None]).sum(axis=0)

    @cached_property
    def _series(self) -> Phasors | None:
        """Chebyshev's coefficients, [degree, branch, end, end]."""
        for changer in self._changers:
            row = self._net[changer.table].loc[changer.element]
            if any(row.get(flag) in (True,) for flag in _LISTED_BY_POSITION):
                return None
        places = np.polynomial.chebyshev.chebpts1(_POINTS)
        values = np.array([self._exactly(tuple(self._middle + self._reach * x)) for x in places])
        series = np.polynomial.chebyshev.chebfit(places, values.reshape(_POINTS, -1), _POINTS - 1)
        series = series.reshape(values.shape)
        exact = self._exactly(tuple(self._middle + self._reach))
        error = np.abs(self._sum(series, np.ones_like(self._middle)) - exact).max(axis=(1, 2))
        return series if (error <= _ALIKE * np.abs(exact).max(axis=(1, 2))).all() else None

    def _exactly(self, taps: Taps) -> Phasors:
        net = self._net
        set_taps(net, self._changers, taps)
        case = {**net._ppc, "branch": net._ppc["branch"].copy()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of columns that an older net lacks
            for table in {changer.table for changer in self._changers}:
                _BUILDERS[table](net, case)
        return two_ports(case["branch"][self.rows])
