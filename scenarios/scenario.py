"""A checked scenario, with every series resolved onto the study's steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..components.battery import Battery
from ..components.constraint import Constraint
from ..components.flexible_load import FlexibleLoad
from ..components.generator import Unit
from ..components.grid import Grid
from ..components.inverter import Inverter
from ..components.investment import Economics
from ..components.operating_rules import Limits, Reserve
from ..components.plant import Plant
from ..components.storage import Storage
from ..components.time_axis import TimeAxis
from ..components.weather import Floats, Weather
from .build.parts import build_parts
from .inputs import Inputs
from .settings import apply_settings

if TYPE_CHECKING:
    import pandas as pd

    from ..components.bidding import Bidding
    from ..components.forecast import Forecasting
    from ..components.network.layout import Network
    from ..components.tariff import Tariff
    from .schema.agent import AgentSection
    from .schema.simulators import SimulatorSection


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario:
    """A checked study: its equipment, contracts and series. It never changes.

    `load_scenario` makes one, and `with_settings` and `with_seed` give changed copies.

    Attributes
    ----------
    name, description, currency : str
    seed : int
        All chance in a run follows from it.
    steps : int
    step_hours : float
        Length of a step. [h]
    times : pandas.DatetimeIndex
        The start of each step.
    load_kw : numpy.ndarray
        The mean load in each step; read-only. [kW]
    plants, units, batteries : tuple
        The equipment, each piece with the scenario's keys as attributes.

    Examples
    --------
    >>> import chronogrid
    >>> day = chronogrid.load_scenario("village", {"time.steps": 24})
    >>> len(day.with_settings({"time.steps": 6}).load_kw), len(day.load_kw)
    (6, 24)
    """

    name: str
    description: str
    assumptions: tuple[str, ...]  # which inputs are measured, synthetic or assumed
    currency: str
    seed: int
    time: TimeAxis
    load_kw: Floats
    unserved_price: float
    critical_share: float  # of the load, what must be served in an outage
    weather: Weather | None
    plants: tuple[Plant, ...]  # wind, then PV
    units: tuple[Unit, ...]
    storages: tuple[Storage, ...]  # those that balance come first
    inverters: tuple[Inverter, ...]
    grid: Grid | None  # None on an island
    reserve: Reserve
    limits: Limits
    constraints: tuple[Constraint, ...]
    economics: Economics
    tariff: "Tariff | None"  # None on an island
    bidding: "Bidding | None"
    agent: "AgentSection"
    forecast: "Forecasting"
    network: "Network | None"
    simulators: "tuple[SimulatorSection, ...]"
    document: Mapping[str, Any]  # the keys as given, with the settings applied; plain JSON
    inputs: Inputs  # all that was read from files or drawn

    @cached_property
    def balancing(self) -> tuple[Storage, ...]:
        """The storages that hold reserve and take the bus's errors."""
        return tuple(one for one in self.storages if one.balances)

    @cached_property
    def demands(self) -> tuple[Storage, ...]:
        """The storages that serve a demand of their own: flexible loads, vehicles and tanks."""
        return self.storages[len(self.balancing) :]

    @cached_property
    def batteries(self) -> tuple[Battery, ...]:
        return tuple(one for one in self.storages if isinstance(one, Battery))

    @cached_property
    def flexible_loads(self) -> tuple[FlexibleLoad, ...]:
        return tuple(one for one in self.storages if isinstance(one, FlexibleLoad))

    @cached_property
    def steps(self) -> int:
        return self.time.steps

    @cached_property
    def step_hours(self) -> float:
        return self.time.step_hours

    @property
    def times(self) -> "pd.DatetimeIndex":
        """The start of each step, with the time zone if there is one."""
        return self.time.times

    @property
    def source(self) -> str:
        """The file or built-in that it came from, as messages name it."""
        return self.inputs.source

    @property
    def notes(self) -> tuple[str, ...]:
        """What was filled in or assumed while reading its files."""
        return self.inputs.notes

    def with_settings(self, settings: Mapping[str, Any]) -> "Scenario":
        """A checked copy with these dotted keys set, such as `{"battery.main.charge_kw": 50}`."""
        document = apply_settings(self.document, settings, self.source)
        return Scenario(**build_parts(document, self.inputs.derive()))

    def with_seed(self, seed: int) -> "Scenario":
        """A copy with another seed, and its synthetic series drawn again."""
        return self.with_settings({"seed": seed})

    def to_data(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Plain JSON and named arrays, which hold all that the scenario took from files."""
        record, arrays = self.inputs.to_data()
        return {"document": dict(self.document), **record}, arrays

    @staticmethod
    def from_data(record: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Scenario":
        """The inverse of `to_data`. It opens no file and runs none of the scenario's code."""
        return Scenario(**build_parts(record["document"], Inputs.from_data(record, arrays)))

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.steps} steps of {self.time.step_minutes} min>"
