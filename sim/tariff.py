"""The grid tariff: meters the connection and issues each month's bill."""

from typing import Any

from ..components.meter import Meter
from ..errors import InputError
from ..scenarios.scenario import Scenario
from .base import Signals, Simulator, Wire


class TariffSim(Simulator):
    """In: `grid_kw`. Out: `metered_kw`, the month's `peak_kw`, `import_price`, `export_price`."""

    name = "tariff"
    model = "Tariff"

    @classmethod
    def wires(cls, scenario: Scenario) -> dict[str, Wire]:
        return {"grid_kw": Wire("bus", "grid_kw")}

    def prepare(self) -> Signals:
        if self.scenario.tariff is None:
            raise InputError(f"{self.scenario.source}: an island has no meter. Add a [grid].")
        self.meter = Meter(self.scenario.tariff)
        return self._signals(0, 0.0, 0.0)

    def advance(self, step: int, inputs: Signals) -> Signals:
        grid_kw, month = float(inputs.get("grid_kw", 0.0)), self.meter.month
        if bill := self.meter.record(grid_kw):
            self.log("bills", **bill)
        return self._signals(step, grid_kw, month.peak_kw)

    def state(self) -> Any:
        return self.meter.state()

    def restore(self, step: int, state: Any) -> None:
        self.meter.restore(state)

    def _signals(self, step: int, grid_kw: float, peak_kw: float) -> Signals:
        tariff = self.meter.tariff
        return {
            "metered_kw": grid_kw,
            "peak_kw": peak_kw,
            "import_price": tariff.import_price.item(step),
            "export_price": tariff.export_price.item(step),
        }
