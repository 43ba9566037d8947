"""A damaged file gives a clear error or the same data, never other data."""

import dataclasses
import json
import random

import pytest

import chronogrid
from chronogrid import InputError, RunError


def contents(result):
    arrays = {**result.columns, **result._record.series}
    arrays |= {name: result.matrix(name).to_numpy() for name in result.matrix_names}
    return (
        {name: values.tobytes() for name, values in arrays.items()},
        [list(result.matrix(name)) for name in result.matrix_names],
        {name: table.to_csv() for name, table in result.tables.items()},
        json.dumps([result._record.summary, result._record.scenario, result.method]),
        result.dispatch.index.tolist(),
    )


def complete(path):
    chronogrid.simulate(chronogrid.load_scenario("feeder", {"time.steps": 24}), output=path)
    return path, lambda path: contents(chronogrid.open_result(path))


def interrupted(path):
    scenario = chronogrid.load_scenario("village", {"time.steps": 200})
    with pytest.raises(RunError):
        chronogrid.simulate(scenario, method=lambda seen: {} if seen.step < 180 else 0, output=path)
    return path.with_suffix(".h5.partial"), lambda path: contents(chronogrid.open_result(path))


def study(path):
    scenario = chronogrid.load_scenario("village", {"time.steps": 4})
    chronogrid.sweep(scenario, {"seed": [1, 2]}, workers=0, output=path)
    return path, lambda path: dataclasses.asdict(chronogrid.open_study(path))


@pytest.mark.parametrize("make", [complete, interrupted, study])
@pytest.mark.parametrize("trials", [30, pytest.param(250, marks=pytest.mark.slow)])
def test_random_damage(make, trials, tmp_path):
    path, read = make(tmp_path / "sound.h5")
    sound, right, chance = path.read_bytes(), read(path), random.Random(1)
    used = [place for place, byte in enumerate(sound) if byte]
    refused = 0
    for _ in range(trials):
        damaged = bytearray(sound)
        for place in chance.sample(used, chance.choice([1, 1, 4])):
            damaged[place] ^= chance.randrange(1, 256)
        (tmp_path / "damaged.h5").write_bytes(damaged)
        try:
            assert read(tmp_path / "damaged.h5") == right
        except InputError as error:
            assert "damaged.h5" in str(error)
            refused += 1
    assert refused > trials / 2
