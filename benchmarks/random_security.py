"""Seeded islands and sites that mix the rules of security with users' constraints. All made up."""

import numpy as np

from .random_cases import Table, random_case

KINDS = (0, 2, 0, 5, 0, 3)  # of `random_cases.KINDS`: those with generators, half of them islands
_MOST_CHOICES = 300  # steps times units, so that `exact` can prove an optimum


def random_secure_case(seed: int) -> Table:
    """A case of `random_case`, with about three of the rules."""
    rng = np.random.default_rng([20263, seed])
    while True:
        case = random_case(6 * int(rng.integers(10**6)) + KINDS[seed % len(KINDS)])
        steps, fleet = case["time"]["steps"], case["generator"]
        if 1 < (units := sum(one["count"] for one in fleet)) <= _MOST_CHOICES / steps:
            break
    case["name"], hours = f"secure_{seed}", case["time"]["step_minutes"] / 60
    load_kw, price = np.array(case["load"]["power_kw"]), fleet[0]["cost_per_kwh"]
    reserve = case.setdefault("reserve", {"shortfall_price": 15 * price})
    batteries = case.get("battery", [])

    def chance(probability: float) -> bool:
        return bool(rng.random() < probability)

    def spell() -> list[int]:
        first = rng.integers(steps - 2)
        return [int(first <= step < first + steps // 3) for step in range(steps)]

    if chance(0.3):
        fleet[-1]["must_run"] = spell() if chance(0.7) else True
    if chance(0.4):
        least = int(rng.integers(1, min(units, 3) + 1))
        varying = [least - 1 + more for more in spell()]
        case.setdefault("limits", {})["min_running_units"] = varying if chance(0.3) else least
        for battery in batteries:
            battery["grid_forming"] = chance(0.6)
    if chance(0.4):
        reserve["largest_unit"] = True
    if chance(0.4):
        reserve["max_rocof_hz_per_s"] = float(rng.uniform(2, 5))
        for one in fleet:
            one["inertia_s"] = float(rng.uniform(1.5, 5))
        for battery in batteries:
            battery["inertia_s"] = float(rng.choice([0, 5, 12]))
    if chance(0.2):
        reserve.setdefault("up", {})["kw"] = (0.15 * load_kw.max() * np.array(spell())).tolist()
    burns = chance(0.4)
    for one in fleet if burns else ():
        _burn_fuel(one, rng, steps, price)
    case["constraint"] = _constraints(case, rng, burns, load_kw.sum() * hours)
    return case


def _burn_fuel(generator: Table, rng: np.random.Generator, steps: int, price: float) -> None:
    """Move most of the running cost into fuel, by a line or a data sheet."""
    litres = 0.25 * generator["cost_per_kwh"] / price * generator["max_kw"]
    generator["cost_per_kwh"] *= 0.1
    swing = rng.choice([0, 0.3]) * np.sin(np.arange(steps) / 4 + rng.uniform(0, 6))
    generator["fuel_price"] = (3.6 * price * (1 + swing)).tolist()
    shares = (
        [(0.25, 0.3), (0.5, 0.51), (0.75, 0.73), (1, 1)]
        if rng.random() < 0.4
        else [(0, 0.08), (1, 1)]
    )
    generator["fuel_curve"] = [[load * generator["max_kw"], fuel * litres] for load, fuel in shares]


def _constraints(
    case: Table, rng: np.random.Generator, burns: bool, load_kwh: float
) -> list[Table]:
    def names(one: Table) -> list[str]:
        count = one["count"]
        return [f"{one['name']}_{n}" for n in range(1, count + 1)] if count > 1 else [one["name"]]

    fleet, found = case["generator"], []
    price, first, last = case["load"]["unserved_price"] / 20, names(fleet[0]), names(fleet[-1])
    if rng.random() < 0.25:
        terms = {f"{name}.power_kw": 1 for name in first}
        quota_kwh = load_kwh * rng.uniform(0.1, 0.4)
        found.append({"name": "quota", "terms": terms, "at_most": quota_kwh, "over": "study"})
    if burns and rng.random() < 0.4:
        cap_kg = 0.7 * load_kwh * rng.uniform(0.4, 0.8)
        found.append(
            {"name": "cap", "terms": {"co2_kg_per_h": 1}, "at_most": cap_kg, "over": "day"}
        )
    if rng.random() < 0.2:
        terms = {f"{last[-1]}.on": 1, f"{first[0]}.on": -1}
        size_kw = fleet[0]["max_kw"]
        found.append({"name": "escort", "terms": terms, "at_least": 0, "price": price * size_kw})
    sharing = [*case.get("wind", []), *case.get("battery", [])[:1]]
    if "wind" in case and rng.random() < 0.3:
        terms = {f"{one['name']}.power_kw": 1 for one in sharing}
        limit_kw = 0.6 * max(case["wind"][0]["available_kw"])
        found.append({"name": "cable", "terms": terms, "at_most": limit_kw})
    return [{"price": price} | one for one in found]
