"""Seeded variations on the kinds of case in tests/cases/loop and tests/cases/site."""

from datetime import datetime, timedelta

import numpy as np


class Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng([13, seed])
        self.start = self.pick(datetime(2025, 3, 3), datetime(2025, 6, 9, 7), datetime(2025, 9, 12))
        self.minutes, self.kw = self.pick(60, 60, 30), self.pick(2, 10, 100, 3000)
        self.price, self.swing = self.pick(0.1, 0.3, 4), self.pick(0, 0, 0.2)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return float(self.rng.uniform(low, high))

    def hours(self, count):
        return np.arange(count * 60 // self.minutes) * self.minutes / 60

    def at(self, hour):
        return self.start + timedelta(hours=int(hour))

    def sun_kw(self, count, peak):
        clock = self.hours(count) + self.start.hour
        return peak * self.kw * np.sin((clock - 6) / 12 * np.pi).clip(min=0)

    def site(self, count, **tables):
        hours = self.hours(count)
        load_kw = self.kw * (1 - self.swing * (1 + np.cos(hours / 12 * np.pi)) / 2)
        every = self.pick(1, 1, 1, 4, 12, 24) * 60 // self.minutes
        return {
            "time": {"start": self.start, "step_minutes": self.minutes, "steps": len(hours)},
            "load": {"power_kw": load_kw, "unserved_price": self.price * self.pick(50, 500)},
            "agent": {"replan_every_steps": every},
            **tables,
        }

    def battery(self, hours, power=1.0, **keys):
        loss, kw = self.pick(1.0, 0.95, 0.9), power * self.kw
        sizes = {"capacity_kwh": hours * self.kw, "charge_kw": kw, "discharge_kw": kw}
        return [sizes | {"charge_efficiency": loss, "discharge_efficiency": loss, **keys}]

    def unit(self, size, price, **keys):
        return {"max_kw": size * self.kw, "cost_per_kwh": price * self.price, **keys}

    def periods(self):
        night = self.pick("00:00-06:00", "23:00-07:00", "01:00-05:00", "10:00-15:00")
        return [
            {
                "name": "cheap",
                "hours": [night],
                "import_price": self.price * self.between(0.2, 0.6),
            },
            {
                "name": "dear",
                "hours": ["16:00-21:00"],
                "import_price": self.price * self.pick(2, 3),
            },
            {"name": "other", "import_price": self.price},
        ]


def long_outage(d):
    hours = d.pick(26, 40, 60)
    out = [{"start": d.at(d.between(30, 80)), "hours": hours}]
    grid = {"import_limit_kw": 20 * d.kw, "maintenance": out}
    tariff = d.pick({"import_price": d.price}, {"period": d.periods()})
    return d.site(168, grid=grid, tariff=tariff, battery=d.battery(hours * d.between(1.15, 2), 8))


def slow_filling(d):
    out = [{"start": d.at(d.between(150, 220)), "hours": d.pick(2, 4, 5)}]
    grid = {"import_limit_kw": d.between(1.05, 1.12) * d.kw, "maintenance": out}
    tariff = d.pick({"import_price": d.price}, {"period": d.periods()})
    return d.site(240, grid=grid, tariff=tariff, battery=d.battery(d.between(5.6, 8)))


def unit_maintenance(d):
    out = [{"start": d.at(d.between(90, 130)), "hours": d.pick(6, 12, 30)}]
    units = [d.unit(0.7, 1, maintenance=out), d.unit(d.between(0.42, 0.6), 1.3, name="small")]
    return d.site(168, generator=units, battery=d.battery(out[0]["hours"] * d.between(0.66, 1)))


def rare_replans(d):
    battery = d.battery(d.between(3, 30), d.between(1, 5))
    return d.site(168, grid={}, tariff={"period": d.periods()}, battery=battery)


def final_energy(d):
    hours = d.between(2, 5)
    battery = d.battery(hours, initial_kwh=0, final_kwh=hours * d.kw * d.pick(1, 0.8))
    grid = {"import_limit_kw": d.between(1.04, 1.1) * d.kw}
    tariff = d.pick({"import_price": d.price}, {"period": d.periods()})
    return d.site(168, grid=grid, tariff=tariff, battery=battery)


def long_rest(d):
    windy = d.between(10, 34)
    wind = [{"available_kw": 1.2 * d.kw * (d.hours(120) < windy)}]
    rests = {"min_kw": 0.2 * d.kw, "min_down_hours": d.pick(36, 48, 72), "initial_hours": 10}
    return d.site(120, wind=wind, generator=[d.unit(1, 1, **rests)])


def long_run(d):
    held = {"min_kw": 0.8 * d.kw, "min_up_hours": d.pick(36, 48, 72), "initial_hours": -10}
    units = [d.unit(1, d.between(0.9, 1.6), **held)]
    return d.site(168, grid={}, tariff={"period": d.periods()}, generator=units)


def minimum_charge(d):
    least = 168 * d.kw * d.price * d.between(0.3, 1.1)
    tariff = {"import_price": d.price, "minimum_charge": least}
    return d.site(168, grid={}, tariff=tariff, generator=[d.unit(d.pick(0.5, 2), d.pick(0.5, 0.8))])


def resale(d):
    tariff = {"period": d.periods(), "export_price": d.price * d.between(0.62, 0.8)}
    battery = d.battery(d.between(8, 20), d.between(3, 8))
    grid = {"export_limit_kw": d.kw * d.pick(4, 10)}
    return d.site(d.pick(24, 48), grid=grid, tariff=tariff, battery=battery)


def leak(d):
    keys = {"min_kwh": 4 * d.kw, "self_discharge_per_hour": d.pick(2e-4, 2e-3)}
    battery = d.battery(20, 6, initial_kwh=d.pick(4, 3) * d.kw, **keys)
    return d.site(72, pv=[{"available_kw": d.sun_kw(72, d.between(2, 6))}], battery=battery)


def energy_tier(d):
    step = {
        "above_kwh": 168 * d.kw * d.between(0.3, 0.85),
        "extra_price": d.pick(3, -0.6) * d.price,
    }
    unit = d.unit(d.pick(0.5, 2), 2 if step["extra_price"] > 0 else d.between(0.6, 0.95))
    return d.site(168, grid={}, tariff={"import_price": d.price, "tier": [step]}, generator=[unit])


def tier_with_battery(d):
    step = {"above_kwh": 168 * d.kw * d.between(0.2, 0.7), "extra_price": d.price}
    tariff = {"period": d.periods(), "tier": [step], "export_price": 0.1 * d.price}
    pv = [{"available_kw": d.sun_kw(168, d.between(1, 3))}]
    return d.site(168, grid={"export_limit_kw": d.kw}, tariff=tariff, pv=pv, battery=d.battery(5))


def falling_demand(d):
    count = d.pick(24, 72)
    step = {"above_kw": d.kw * d.between(2, 5), "price": d.price * d.between(5, 40)}
    demand = {"name": "d", "price": d.price * d.between(80, 300), "tier": [step]}
    tariff = {"import_price": d.price, "demand": [demand]}
    case = d.site(count, grid={}, tariff=tariff, generator=[d.unit(5, 11)])
    case["load"]["power_kw"] *= 1 + 4.5 * (abs(d.hours(count) % 24 - 13.9) < 2)
    case["load"]["unserved_price"] *= 100
    return case


def car(d):
    hours = d.pick("18:00-07:00", "08:00-17:00", "00:00-24:00")
    load = {"max_kw": 4 * d.kw, "energy_kwh": d.between(10, 32) * d.kw, "hours": hours}
    grid, pv = {"import_limit_kw": d.pick(4.7, 20) * d.kw}, d.sun_kw(96, d.pick(0, 4))
    tables = {"flexible_load": [load], "pv": [{"available_kw": pv}]}
    tables["battery"] = d.battery(5)[: d.pick(0, 1)]
    return d.site(96, grid=grid, tariff={"period": d.periods()}, **tables)


def battery_rules(d):
    rules = {"charge_from_grid": d.pick(True, False), "discharge_to_grid": d.pick(True, False)}
    battery = d.battery(10, 3, backup_kwh=d.pick(0, 4) * d.kw, **rules)
    out = [{"start": d.at(d.between(30, 70)), "hours": 3}][: battery[0]["backup_kwh"] > 0]
    grid = {"export_limit_kw": d.kw * d.rng.choice([0, 1, 5], len(d.hours(96))), "maintenance": out}
    tariff = {"period": d.periods(), "export_price": 0.15 * d.price}
    pv = [{"available_kw": d.sun_kw(96, d.between(1, 3))}]
    return d.site(96, grid=grid, tariff=tariff, pv=pv, battery=battery)


def net_metering(d):
    step = {"above_kwh": 168 * d.kw * d.between(0.1, 0.4), "extra_price": d.price}
    tariff = d.pick({"import_price": d.price, "tier": [step]}, {"period": d.periods()})
    tariff |= {"net_metering": True, "true_up_price": d.pick(0, 0.1) * d.price}
    tariff["fixed_charge"] = 30 * d.kw * d.price
    pv = [{"available_kw": d.sun_kw(168, d.between(1, 4))}]
    grid = {"export_limit_kw": 10 * d.kw}
    return d.site(168, grid=grid, tariff=tariff, pv=pv, battery=d.battery(d.pick(2, 6)))


KINDS = [
    *(long_outage, slow_filling, unit_maintenance, rare_replans, final_energy, long_rest, long_run),
    *(minimum_charge, resale, leak, energy_tier, tier_with_battery, falling_demand),
    *(car, battery_rules, net_metering),
]
