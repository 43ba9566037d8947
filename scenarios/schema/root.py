"""A whole scenario file."""

from pydantic import Field

from ..caps import MAX_ITEMS, MAX_UNITS, MAX_VEHICLES
from .agent import AgentSection
from .base import Name, Section, key
from .bidding import BiddingSection
from .constraint import ConstraintSection
from .economics import EconomicsSection
from .flexible_load import FlexibleLoadSection
from .forecast import ForecastSection
from .generator import GeneratorSection
from .network import NetworkSection
from .plants import PvSection, WindSection
from .reservoir import ReservoirSection
from .simulators import SimulatorSection
from .site import LoadSection, TimeSection, WeatherSection
from .storage import BatterySection, InverterSection
from .system import GridSection, LimitsSection, ReserveSection
from .tank import TankSection
from .tariff import TariffSection
from .vehicle import VehicleSection

# In the order of `Scenario.storages`, where those that balance the bus come first.
STORAGES = ("battery", "reservoir", "flexible_load", "vehicle", "tank")
EQUIPMENT = ("wind", "pv", "generator", "inverter", *STORAGES)


class ScenarioFile(Section):
    """The keys at the top of the file, above its first table."""

    name: Name | None = key(None, "", "Default: the file's name.")
    description: str = key("", "", "One line on what it is.")
    assumptions: list[str] = key([], "", "Where the inputs come from; reports list these.")
    currency: str = key("", "", "A label for money, which is in any one currency.", max_length=20)
    seed: int = key(1, "", "All chance in a run follows from it.", ge=0, lt=2**63)

    time: TimeSection
    load: LoadSection
    weather: WeatherSection | None = None
    wind: list[WindSection] = Field([], max_length=MAX_ITEMS)
    pv: list[PvSection] = Field([], max_length=MAX_ITEMS)
    generator: list[GeneratorSection] = Field([], max_length=MAX_UNITS)
    battery: list[BatterySection] = Field([], max_length=MAX_ITEMS)
    inverter: list[InverterSection] = Field([], max_length=MAX_ITEMS)
    flexible_load: list[FlexibleLoadSection] = Field([], max_length=MAX_ITEMS)
    vehicle: list[VehicleSection] = Field([], max_length=MAX_VEHICLES)
    tank: list[TankSection] = Field([], max_length=MAX_ITEMS)
    reservoir: list[ReservoirSection] = Field([], max_length=MAX_ITEMS)
    grid: GridSection | None = None
    tariff: TariffSection | None = None
    bidding: BiddingSection | None = None
    reserve: ReserveSection = Field(default_factory=ReserveSection)
    limits: LimitsSection = Field(default_factory=LimitsSection)
    constraint: list[ConstraintSection] = Field([], max_length=MAX_ITEMS)
    agent: AgentSection = Field(default_factory=AgentSection)
    forecast: ForecastSection = Field(default_factory=ForecastSection)
    network: NetworkSection | None = None
    economics: EconomicsSection = Field(default_factory=EconomicsSection)
    simulator: list[SimulatorSection] = Field([], max_length=MAX_ITEMS)
