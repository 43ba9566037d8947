"""Seeded weeks whose right plan depends on what lies beyond a day. Every figure is made up.

They mix announced outages, maintenance, long minimum times, slow and large batteries, tiers and
re-plans from hourly to daily. `with_site_rules` adds flexible loads, net metering and the like.
"""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

Table = dict[str, Any]
KINDS = ("site", "weak_grid", "island", "gensets", "home")


def random_week(seed: int, hours: int = 168, step_minutes: int = 60) -> Table:
    """What a scenario's TOML file would hold."""
    return _Week(seed, hours, step_minutes).case


class _Dice:
    rng: np.random.Generator

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]


class _Week(_Dice):
    def __init__(self, seed: int, hours: int, step_minutes: int) -> None:
        self.rng, kind = np.random.default_rng([20261, seed]), KINDS[seed % len(KINDS)]
        self.hours, self.minutes = hours, step_minutes
        self.start = self.pick(datetime(2025, 4, 7), datetime(2025, 7, 2), datetime(2025, 1, 28))
        self.hour = np.arange(hours * 60 // step_minutes) * step_minutes / 60 % 24
        self.peak_kw = 10 ** (self.between(0.3, 1) if kind == "home" else self.between(1.5, 3.5))
        self.price = 10 ** self.between(-1.3, 1)
        shape = self.between(0.7, 1.5) + self.between(0.2, 1) * self.bump(12, 4.5)
        shape += self.between(0.2, 1) * self.bump(19.5, 3)
        shape *= 1 + 0.03 * self.drift(1) + self.between(0.01, 0.06) * self.drift(24)
        self.load_kw = self.peak_kw * shape / shape.max()
        self.case: Table = {
            "name": f"{kind}_{seed}",
            "time": {"start": self.start, "step_minutes": step_minutes, "steps": len(shape)},
            "load": {"power_kw": self.load_kw, "unserved_price": self.price * self.pick(200, 500)},
            "battery": [self.battery(n) for n in range(self.pick(1, 1, 1, 2))],
            "agent": {"replan_every_steps": self.pick(1, 1, 1, 4, 6, 12, 24) * 60 // step_minutes},
        }
        if self.chance(0.6):
            sun = np.maximum(np.sin(np.pi * (self.hour - 6) / 12), 0) ** 1.4
            clear = np.clip(0.75 + 0.2 * self.drift(12), 0.1, 1)
            self.case["pv"] = [{"available_kw": self.peak_kw * self.between(0.2, 1) * sun * clear}]
        if self.chance(0.7 if kind == "island" else 0.2 * (kind != "home")):
            output = np.clip(((8 * np.exp(0.3 * self.drift(10))) ** 3 - 27) / 1701, 0, 1)
            self.case["wind"] = [{"available_kw": self.peak_kw * self.between(0.2, 0.9) * output}]
        if kind in ("island", "gensets"):
            self.case["generator"] = self.fleet(kind)
        if kind != "island":
            self.grid(kind)

    def bump(self, hour: float, width_hours: float) -> Any:
        return np.exp(-((((self.hour - hour + 12) % 24 - 12) / width_hours) ** 2))

    def drift(self, memory_hours: float) -> Any:
        kept = np.exp(-self.minutes / 60 / memory_hours)
        noise = self.rng.standard_normal(len(self.hour))
        for step in range(1, len(noise)):
            noise[step] = kept * noise[step - 1] + np.sqrt(1 - kept**2) * noise[step]
        return noise

    def period(self, *lengths_hours: float) -> list[Table]:
        first = int(self.between(0.3, 0.85) * self.hours)
        return [{"start": self.start + timedelta(hours=first), "hours": self.pick(*lengths_hours)}]

    def battery(self, number: int) -> Table:
        capacity_kwh = self.peak_kw * self.pick(0.5, 1, 2, 4, 8, 20)
        power_kw = min(capacity_kwh / self.pick(1, 2, 4, 12), 1.2 * self.peak_kw)
        battery = {
            "name": f"battery{number + 1}",
            "capacity_kwh": capacity_kwh,
            "min_kwh": capacity_kwh * self.pick(0, 0.1),
            "initial_kwh": capacity_kwh * self.between(0.1, 0.6),
            "charge_kw": power_kw * self.pick(1, 1, 0.5, 0.15),
            "discharge_kw": power_kw,
            "charge_efficiency": self.pick(0.9, 0.95),
            "discharge_efficiency": self.pick(0.9, 0.95, 1.0),
            "self_discharge_per_hour": self.pick(0.0, 0.0, 0.0003),
        }
        if self.chance(0.5):
            gained_kwh = min(battery["charge_kw"], 0.1 * self.peak_kw) * self.hours * 0.3
            most_kwh = min(battery["initial_kwh"] + gained_kwh, capacity_kwh)
            battery["final_kwh"] = self.pick(battery["initial_kwh"], most_kwh)
        return battery

    def fleet(self, kind: str) -> list[Table]:
        count = self.pick(2, 3) if kind == "island" else self.pick(1, 1, 2)
        total_kw = self.peak_kw * (self.between(1.15, 1.6) if kind == "island" else 0.6)
        fleet = []
        for number, share in enumerate(self.rng.dirichlet(np.full(count, 8.0))):
            per_kwh = self.price * self.between(0.9, 1.3) * (1 if kind == "island" else 1.3)
            max_kw, slow = total_kw * share, self.chance(0.4)
            unit = {
                "name": f"unit{number + 1}",
                "min_kw": max_kw * self.between(0.15, 0.35),
                "max_kw": max_kw,
                "cost_per_kwh": per_kwh,
                "cost_per_hour": per_kwh * max_kw * self.between(0.02, 0.12),
                "start_cost": per_kwh * max_kw * self.between(0.05, 0.6),
                "min_up_hours": self.pick(4, 12, 30) if slow else self.pick(0, 1, 3),
                "min_down_hours": self.pick(12, 30, 48) if slow else self.pick(0, 1, 3),
                "initial_hours": 60 if kind == "island" else -60,
            }
            if number == count - 1 and self.chance(0.5):
                unit["maintenance"] = self.period(6, 12, 30)
            fleet.append(unit)
        return fleet

    def grid(self, kind: str) -> None:
        grid = self.case["grid"] = {"export_limit_kw": self.peak_kw * self.pick(0, 0, 0.5)}
        if kind == "weak_grid":
            grid["import_limit_kw"] = self.peak_kw * self.between(0.9, 1.05)
        if self.chance(0.9 if kind == "weak_grid" else 0.3):
            stored_kwh = sum(one["capacity_kwh"] for one in self.case["battery"])
            grid["maintenance"] = self.period(max(round(0.7 * stored_kwh / self.peak_kw), 1))
        shape = np.ones(len(self.hour))
        if self.chance(0.7):
            shape[self.hour < 6] = self.between(0.4, 0.8)
            shape[(self.hour >= 16) & (self.hour < 21)] = self.between(1.3, 2.5)
        tariff = self.case["tariff"] = {"import_price": self.price * shape}
        tariff["export_price"] = self.price * self.between(0.05, 0.2)
        used_kwh = self.load_kw.mean() * self.hours
        if self.chance(0.4):
            extra = self.price * self.pick(-0.15, 0.3, 1.0)
            tariff["tier"] = [
                {"above_kwh": used_kwh * self.between(0.3, 0.9), "extra_price": extra}
            ]
        if self.chance(0.2):
            tariff["minimum_charge"] = self.price * used_kwh * self.between(0.4, 1.0)
        if kind in ("site", "gensets") and self.chance(0.6):
            demand = {"name": "demand", "price": self.price * self.between(5, 30)}
            if self.chance(0.4):
                above_kw, price = self.peak_kw * self.between(0.5, 0.9), demand["price"]
                demand["tier"] = [{"above_kw": above_kw, "price": price * self.pick(0.3, 1.5)}]
            tariff["demand"] = [demand]


def with_site_rules(case: Table, seed: int) -> Table:
    """A copy of a case of either generator, with some of the rules that real sites have."""
    dice = _Dice()
    dice.rng = np.random.default_rng([20262, seed])
    load_kw = np.asarray(case["load"]["power_kw"])
    peak_kw, steps, case = float(load_kw.max()), len(load_kw), dict(case)
    if dice.chance(0.6):
        hours, length = dice.pick(("18:00-07:00", 13), ("09:30-16:00", 6.5), ("00:00-24:00", 24))
        max_kw = peak_kw * dice.between(0.1, 0.5)
        energy_kwh = max_kw * length * dice.between(0.15, 0.7)
        case["flexible_load"] = [{"max_kw": max_kw, "energy_kwh": energy_kwh, "hours": hours}]
    if "grid" not in case:
        return case
    case["battery"] = batteries = [dict(battery) for battery in case.get("battery", ())]
    for battery in batteries:
        if dice.chance(0.35):
            battery["charge_from_grid"] = False
            battery.pop("final_kwh", None)
        battery["discharge_to_grid"] = dice.chance(0.6)
        if dice.chance(0.35):
            battery["backup_kwh"] = battery["initial_kwh"] * dice.between(0.6, 1)
    case["grid"], case["tariff"] = grid, tariff = dict(case["grid"]), dict(case["tariff"])
    if dice.chance(0.5):
        grid["export_limit_kw"] = peak_kw * dice.rng.choice([0.0, 0.2, 0.8], steps)
    if dice.chance(0.3):
        grid["import_limit_kw"] = peak_kw * dice.rng.choice([1.1, 1.4, 2.0], steps)
    if len(np.unique(tariff["import_price"])) <= 3 and dice.chance(0.5):
        del tariff["export_price"]
        true_up_price = float(np.min(tariff["import_price"])) * dice.pick(0, 0.3)
        tariff |= {"net_metering": True, "true_up_price": true_up_price}
        grid["export_limit_kw"] = grid["export_limit_kw"] + 0.1 * peak_kw
    return case
