"""Yearly yields: PV against PVWatts v8, wind against windpowerlib, and both at every step."""

from pathlib import Path
from typing import Any

import pandas as pd
import pvlib

import chronogrid

DATA = Path(pvlib.__file__).parent / "data"
FILES = {"Greensboro": "723170TYA.CSV", "Sand Point": "703165TY.csv"}
ANGLES = [(30, 180), (30, 90), (30, 270), (0, 180), (60, 180), (90, 180), (30, 0), (90, 90)]


def our_kwh(weather: dict[str, Any], kind: str, plant: dict[str, Any], minutes: int = 60) -> float:
    year = chronogrid.load_scenario(
        {
            "time": {"start": "2023-01-01", "step_minutes": minutes, "steps": 525_600 // minutes},
            "load": {"power_kw": 1, "unserved_price": 1},
            "weather": weather,
            kind: [plant],
        }
    )
    return float(year.plants[0].available_kw.sum() * year.step_hours)


def pvwatts_kwh(file: Path, tilt_deg: float, azimuth_deg: float) -> float:
    """100 kW on an open rack, DC/AC 1, rows too far apart to shade, and the other defaults."""
    from PySAM import Pvwattsv8

    model = Pvwattsv8.default("PVWattsNone")
    model.SolarResource.solar_resource_file = str(file)
    design = {"system_capacity": 100, "dc_ac_ratio": 1, "array_type": 0, "gcr": 0.01}
    model.SystemDesign.assign(design | {"tilt": tilt_deg, "azimuth": azimuth_deg})
    model.execute()
    return float(model.Outputs.ac_annual)


def windpowerlib_kwh(data: pd.DataFrame, turbine: str, elevation_m: float) -> float:
    from windpowerlib import ModelChain, WindTurbine

    weather = pd.DataFrame(
        {
            ("wind_speed", 10): data["wind_speed"],
            ("temperature", 2): data["temp_air"] + 273.15,
            ("pressure", 0): pvlib.atmosphere.alt2pres(elevation_m),
            ("roughness_length", 0): 0.1,  # asked for, but unused beside an exponent
        }
    )
    options = {"wind_speed_model": "hellman", "hellman_exp": 1 / 7, "density_correction": True}
    chain = ModelChain(WindTurbine(80, turbine_type=turbine), **options)
    return float(chain.run_model(weather).power_output.sum() / 1000)


def run(quick: bool) -> None:
    def show(name: str, ours: float, theirs: float) -> None:
        print(f"{name:44}{theirs:12,.0f}{ours:12,.0f}{100 * (ours / theirs - 1):+8.2f}")

    print(f"{'kWh a year, on measured typical years':44}{'reference':>12}{'ours':>12}{'%':>8}")
    for place, file in FILES.items():
        weather = {"file": f"pvlib:{file}"}
        for tilt, azimuth in ANGLES[: 1 if quick else None]:
            array = {"rated_kw": 100, "tilt_deg": tilt, "azimuth_deg": azimuth}
            theirs = pvwatts_kwh(DATA / file, tilt, azimuth)
            show(
                f"{place}, PV at {tilt}° towards {azimuth}°", our_kwh(weather, "pv", array), theirs
            )
        data = pvlib.iotools.read_tmy3(DATA / file)[0]
        for turbine, elevation_m in (("E-82/2300", 1609), ("V112/3000", 3000)):
            farm = {"turbine": turbine, "hub_height_m": 80}
            ours = our_kwh(weather | {"elevation_m": elevation_m}, "wind", farm)
            theirs = windpowerlib_kwh(data, turbine, elevation_m)
            show(f"{place}, {turbine} moved to {elevation_m} m", ours, theirs)
    for kind, plant in (("pv", array), ("wind", farm)):
        hourly = our_kwh(weather, kind, plant)
        for minutes in (5, 720, 1440):
            ours = our_kwh(weather, kind, plant, minutes)
            show(f"{kind} at {minutes} minutes against 60", ours, hourly)
