"""The agent of a run, outside one: measurements in, set-points out."""

import copy
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..components.prices import PRICES, ToldPrices
from ..errors import ChronogridWarning, InputError
from ..scenarios.load import Source, load_scenario
from ..scenarios.part import part_of
from ..scheduling.agent.policy import Policy, resolve
from .base import CHECKPOINT_STEPS, Signals, Simulator
from .engine.roster import own_class, own_names
from .measurements import Outputs, Readings
from .site_bus import SiteBus

_FORMAT = 1
_FOLLOWERS = ("tariff", "utility")  # they need nothing but the meter's reading


class Controller:
    """Decides step by step from real measurements, as the agent of `simulate` does.

    Parameters
    ----------
    scenario : Scenario, str or path
        The equipment, the tariff, `[agent]` and `[forecast]`. Its `[time]` is the period in which
        the controller may be asked. With learned forecasts, or your own, its load and its plants'
        power are not read, and may be any number.
    method : str or callable, optional
        As for `simulate`.
    allow_code : bool, default False
        Whether to run a policy that the scenario names.

    Examples
    --------
    >>> import chronogrid
    >>> home = chronogrid.load_scenario("home", {"forecast.kind": "learned", "time.steps": 96})
    >>> controller = chronogrid.Controller(home)
    >>> setpoints = controller.decide(home.time.start, {})
    >>> "grid" in setpoints
    True
    """

    _step: int  # the next to decide
    _bus: SiteBus | None  # made when it is first asked

    def __init__(
        self, scenario: Source, method: str | Policy | None = None, *, allow_code: bool = False
    ) -> None:
        self.scenario = load_scenario(scenario)
        self._choice = resolve(self.scenario, method, allow_code)
        self._begin(0)

    def decide(
        self,
        time: datetime | str,
        measured: Mapping[str, Any],
        forecast: Mapping[str, Any] | None = None,
    ) -> dict[str, float]:
        """The set-points, in kW and by name, for the step in which `time` lies.

        Parameters
        ----------
        time : datetime or str
            On the scenario's clock, unless it has a zone. Steps that were passed over are taken
            to have gone as planned, with a warning.
        measured : dict or pandas.Series
            Of the step before, under the names of dispatch columns. What is missing or NaN is
            taken as expected, with a warning. A reading within 5 % of its range is clipped to it.
        forecast : dict or pandas.DataFrame, optional
            Values from this step on, for any of "load.power_kw", "<plant>.available_kw",
            "spread_kw", "import_price" and "export_price". Beyond them the scenario's
            `[forecast]` and prices stand.

        Returns
        -------
        dict
            As a policy returns them. A unit that is to rest has 0. Under network control,
            "NAME.extra_kvar" is the reactive power to give beyond that piece's own power factor.
        """
        step = self._step_at(time)
        if not self._step and step:
            self._begin(self._first + step)
            step = 0
        when, scenario = self._when(step), self._scenario
        given = self._checked(forecast, step)
        readings = Readings(scenario, measured, when)
        outputs = self._read(readings, step)  # a bad reading is refused before anything changes
        stamp = measured.name if isinstance(measured, pd.Series) else measured.get("time")
        if isinstance(stamp, datetime) and self._steps_until(stamp) < step - 1:
            late = f"the readings are those of {stamp:%Y-%m-%d %H:%M}, which is late"
            self._warn(step, f"{late}; they stand for the step before")
        if step > self._step:
            self._warn(step, f"{step - self._step} steps were passed over, and count as planned")
            while self._step < step:
                self._advance(self._read(Readings(scenario, {}, when), self._step), {})
            readings.lacking.clear()
            outputs = self._read(readings, step)
        if readings.lacking:
            self._warn(step, f"no reading of {', '.join(readings.lacking)}, taken as expected")
        self._advance(outputs, given)
        return self._by_name(self._outputs["agent"], "setpoint_kw") | self._reactive()

    def _reactive(self) -> dict[str, float]:
        """What a plan with the network asks of each piece, beyond its own power factor."""
        planned, network = self._outputs["agent"]["network"], self._scenario.network
        if planned is None or network is None or network.control_power_factor == 1:
            return {}
        names = (f"{one.name}.extra_kvar" for one in network.connections)
        return dict(zip(names, planned["extra_kvar"], strict=True))

    def settle(self, present: Mapping[str, Any]) -> dict[str, float]:
        """The powers with which a run's bus would serve this moment of the step last decided.

        With imperfect forecasts they follow the value of stored energy, where the set-points follow
        the forecast. It changes nothing, and may be asked as often as the load changes.

        Parameters
        ----------
        present : dict or pandas.Series
            "load.power_kw" and each "<plant>.available_kw" as they are now, and perhaps
            "grid.usable" and "<unit>.usable". The rules for readings are those of `decide`.

        Returns
        -------
        dict
            In kW and by name, as from `decide`, and "unserved" if load must be shed.
        """
        if (step := self._step - 1) < 0:
            raise InputError("no step is decided yet. Call `decide` first.")
        self._bus = self._bus or SiteBus(self._scenario)
        readings = Readings(self._scenario, present, self._when(step))
        signals = self._bus.settle(step, self._outputs, readings)
        if readings.lacking:
            self._warn(step, f"no reading of {', '.join(readings.lacking)}, taken as expected")
        shed = {"unserved": signals["unserved_kw"]} if signals["unserved_kw"] else {}
        return self._by_name(signals, "power_kw") | shed

    @property
    def plan(self) -> pd.DataFrame | None:
        """The last plan, in dispatch columns. A rule or a policy makes none."""
        if (plan := getattr(self._simulators["agent"], "plan", None)) is None:
            return None
        scenario, columns = self._scenario, {}
        for index, plant in enumerate(scenario.plants):
            columns[f"{plant.name}.power_kw"] = plan.plant_kw[:, index]
        for index, unit in enumerate(scenario.units):
            columns[f"{unit.name}.on"] = plan.unit_on[:, index]
            columns[f"{unit.name}.power_kw"] = plan.unit_kw[:, index]
        for index, storage in enumerate(scenario.storages):
            columns[f"{storage.name}.power_kw"] = 0.0 + storage.sign * plan.battery_kw[:, index]
            columns[f"{storage.name}.stored_kwh"] = plan.stored_kwh[:, index]
        if scenario.grid is not None:
            columns["grid.power_kw"] = plan.grid_kw
        columns["load.unserved_kw"] = plan.unserved_kw
        return pd.DataFrame(columns, scenario.times[self._planned :][: len(plan.grid_kw)])

    def state(self) -> dict[str, Any]:
        """All that it has learnt and must remember, as plain JSON."""
        # The agent is exactly restorable only at its checkpoints, so later steps are taken again.
        # A policy is not asked twice.
        again = self._choice.policy is None
        state = {"format": _FORMAT, "site": self._site(), "first": self._first}
        state["checkpoint"] = self._kept if again or not self._step else self._checkpoint()
        state["since"] = self._since if again else []
        return json.loads(json.dumps(state))  # type: ignore[no-any-return]

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from the `state` of a controller of the same scenario and method."""
        if not isinstance(state, Mapping) or state.get("format") != _FORMAT:
            raise InputError("this is no state of a controller. Give what `state()` returned.")
        if state["site"] != self._site():
            raise InputError(
                f"{self.scenario.source}: the state is of other equipment, steps, forecasts or "
                "another method. Restore it to a controller that is made as its own was."
            )
        self._begin(state["first"], state["checkpoint"])
        for measured, given in state["since"]:
            self._advance(measured, given)

    def __getstate__(self) -> Any:
        return self.scenario, self._choice, self.state()

    def __setstate__(self, kept: Any) -> None:
        self.scenario, self._choice, state = kept
        self.restore(state)

    def _checkpoint(self) -> dict[str, Any]:
        kept = {
            name: one.checkpoint_at(self._step - (name in _FOLLOWERS))
            for name, one in self._simulators.items()
        }
        own = copy.deepcopy({"outputs": self._outputs, "prices": self._told.told})
        return {"step": self._step, "simulators": kept, **own}

    def _site(self) -> list[Any]:
        scenario, time = self.scenario, self.scenario.time
        pieces: list[Any] = [*scenario.plants, *scenario.units, *scenario.storages]
        names = [self._choice.name, *(one.name for one in pieces)]
        kinds = [source.kind for source in scenario.forecast.sources]
        return [time.start.isoformat(), time.step_minutes, time.steps, *names, *kinds]

    def _begin(self, first: int, state: dict[str, Any] | None = None) -> None:
        """With the scenario's step `first` as the first."""
        whole, self._kept, state = self.scenario, state, copy.deepcopy(state)
        self._since: list[Any] = []  # what each step since that checkpoint was given
        scenario = part_of(whole, first, whole.steps - first) if first else whole
        self._told = ToldPrices(scenario.forecast.prices, state["prices"] if state else {})
        scenario = replace(scenario, forecast=replace(scenario.forecast, prices=self._told))
        self._scenario = scenario
        self._bus = None
        self._first, self._step = first, state["step"] if state else 0
        self._planned = self._step
        self._simulators: dict[str, Simulator] = {}
        self._outputs: Outputs = {}
        kinds = ["fleet", *(storage.kind for storage in scenario.storages)]
        for name in (
            one for one in own_names(scenario) if one in ("forecast", "agent", *_FOLLOWERS, *kinds)
        ):
            code, options = own_class(name), {}
            if name == "agent":  # a trained learner brings its own simulator
                code = getattr(self._choice.policy, "agent_simulator", code)
                options = {"method": self._choice}
            simulator = code()
            simulator.start(scenario, state["simulators"].get(name) if state else None, **options)
            self._outputs[name] = simulator.outputs
            if name not in kinds:
                self._simulators[name] = simulator
        self._outputs = state["outputs"] if state else self._outputs
        self._wires = {name: one.own_wires() for name, one in self._simulators.items()}
        wires = (wire for each in self._wires.values() for wire in each.values())
        self._wanted = {wire.signal for wire in wires if wire.simulator == "bus"}

    def _steps_until(self, time: datetime) -> int:
        if time.tzinfo is not None and not self.scenario.time.timezone:
            time = time.replace(tzinfo=None)
        hours = self.scenario.time.hours_until(time)
        return math.floor(hours / self.scenario.step_hours + 1e-9) - self._first

    def _step_at(self, time: Any) -> int:
        try:
            moment = time if isinstance(time, datetime) else pd.Timestamp(time).to_pydatetime()
            step = self._steps_until(moment)
        except (TypeError, ValueError):
            raise InputError(f"time is {time!r}. Give a datetime.") from None
        if step < self._step and moment.tzinfo is None:  # the hour that the clocks repeat
            step = self._steps_until(moment.replace(fold=1))
        if not self._step <= step < self._scenario.steps:
            last = self._when(self._scenario.steps - 1)
            raise InputError(
                f"time is {moment:%Y-%m-%d %H:%M}, but the steps still to decide are those from "
                f"{self._when(self._step)} to {last}. Ask once a step, or raise time.steps."
                if self._step < self._scenario.steps
                else f"the scenario's last step, {last}, is decided. Raise time.steps."
            )
        return step

    def _when(self, step: int) -> str:
        return f"{self._scenario.time.wall_clock[step].item():%Y-%m-%d %H:%M}"

    def _warn(self, step: int, text: str) -> None:
        warnings.warn(f"{self._when(step)}: {text}.", ChronogridWarning, stacklevel=3)

    def _checked(self, forecast: Any, step: int) -> dict[str, list[float]]:
        if forecast is None:
            return {}
        scenario = self._scenario
        names = [*self._power_names(), "spread_kw", *(PRICES if scenario.tariff else ())]
        aliases = {"load": names[0], "load_kw": names[0]}
        aliases |= {plant.name: f"{plant.name}.available_kw" for plant in scenario.plants}
        given = {}
        for key, values in forecast.items():
            if (name := aliases.get(key, key)) not in names:
                raise InputError(f"forecast has {key!r}, which is none of {', '.join(names)}.")
            if isinstance(getattr(values, "index", None), pd.DatetimeIndex):
                steps = np.array([self._steps_until(one) for one in values.index], int) - step
                values = values.groupby(steps).mean().reindex(range(steps.max(initial=0) + 1))
            try:
                numbers = np.array(values, float)
            except (TypeError, ValueError):
                numbers = np.array(math.inf)
            if numbers.ndim != 1 or not np.isfinite(numbers).all():
                raise InputError(
                    f"forecast at {self._when(step)}: {key} must have a number for each step "
                    "from this one on, with no gap."
                )
            given[name] = (numbers if name in PRICES else numbers.clip(min=0)).tolist()
        return given

    def _power_names(self) -> list[str]:
        return ["load.power_kw", *(f"{one.name}.available_kw" for one in self._scenario.plants)]

    def _read(self, readings: Readings, step: int) -> Outputs:
        sent = self._outputs["forecast"]["forecast"]
        expected_kw = [one[0] for one in sent["power_kw"]] if sent else []
        return readings.outputs(step - 1, self._outputs, expected_kw, self._wanted)

    def _advance(self, measured: Outputs, given: dict[str, list[float]]) -> None:
        step, agent = self._step, self._simulators["agent"]
        self._outputs |= measured
        for name in (one for one in _FOLLOWERS if step and one in self._simulators):
            self._take(name, step - 1)
        for name in (one for one in PRICES if one in given):
            self._told.tell(name, step, given[name][: self._scenario.steps - step])
        sent = self._take("forecast", step)["forecast"]
        if given:

            def over(name: str, own: list[float]) -> list[float]:
                return [*(first := given.get(name, [])[: len(own)]), *own[len(first) :]]

            power_kw = list(map(over, self._power_names(), sent["power_kw"]))
            sent = {"power_kw": power_kw, "spread_kw": over("spread_kw", sent["spread_kw"])}
            self._outputs["forecast"] = {"forecast": sent}
        before = getattr(agent, "plan", None)
        self._take("agent", step)
        self._planned = self._planned if getattr(agent, "plan", None) is before else step
        self._step += 1
        self._since.append((measured, given))
        if self._step % CHECKPOINT_STEPS == 0:
            self._kept, self._since = self._checkpoint(), []

    def _take(self, name: str, step: int) -> Signals:
        simulator, outputs, inputs = self._simulators[name], self._outputs, {}
        for input_name, (source, signal, _) in self._wires[name].items():
            if source in outputs and (value := outputs[source].get(signal)) is not None:
                inputs[input_name] = value
        outputs[name] = simulator.outputs = simulator.advance(step, inputs)
        simulator.resumable = False
        simulator.report(step)  # nobody records it, but it would pile up
        return simulator.outputs

    def _by_name(self, signals: Signals, attr: str) -> dict[str, float]:
        scenario = self._scenario
        setpoints = {
            unit.name: signals["unit_kw"][index] * signals["unit_on"][index]
            for index, unit in enumerate(scenario.units)
        }
        for name in [one.name for one in scenario.storages] + [one.name for one in scenario.plants]:
            power_kw = signals[f"{name}.{attr}"]
            setpoints[name] = math.inf if power_kw is None else power_kw
        if scenario.grid is not None and signals["grid_kw"] is not None:
            setpoints["grid"] = signals["grid_kw"]
        return setpoints
