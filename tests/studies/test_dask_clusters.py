"""Studies on real Dask processes, on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client

from chronogrid.scenarios.load import load_scenario
from chronogrid.studies.compare import compare
from chronogrid.studies.sweep import sweep

pytestmark = pytest.mark.filterwarnings("ignore:The yearly figures")

POLICY = """
import os, signal
from my_margins import MARGIN_KW, with_margin

def follow(seen):
    if seen.step == 3 and os.environ.get("DOOMED"):
        os.kill(os.getpid(), signal.SIGKILL)
    return {"diesel": with_margin(seen.net_load_kw[0])}
"""
MARGINS = "MARGIN_KW = 1\ndef with_margin(power_kw):\n    return power_kw + MARGIN_KW\n"


def test_eight_seeds_on_two_workers_are_eight_draws_and_those_of_one(island):
    scenario = load_scenario(island, {"load.power_kw": {"mean_kw": 100, "hourly_noise": 0.1}})
    two, one = (
        compare(scenario, ["load-following"], 8, foresight=False, workers=workers)
        for workers in (2, 0)
    )
    assert len(set(two.methods["load-following"]["objective"])) == 8
    assert two.methods == one.methods


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler's address and two workers, in a folder of their own. The first is doomed."""
    folder = tmp_path_factory.mktemp("elsewhere")
    with ExitStack() as stack:

        def start(kind, *arguments, **environment):
            command = [sys.executable, "-m", "dask", kind, *arguments, "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                command, cwd=folder, env=os.environ | environment, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        card = folder / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", card)
        while not (card.exists() and card.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(card.read_text())["address"]
        alone = (address, "--no-nanny", "--nthreads", "1")
        workers = [start("worker", *alone, DOOMED="1"), start("worker", *alone)]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_a_killed_worker_changes_nothing_in_the_table(island, cluster, monkeypatch):
    address, (doomed, survivor) = cluster
    Path("mine.py").write_text(POLICY)
    Path("my_margins.py").write_text(MARGINS)
    study = {"scenario": island, "vary": {"wind.wind.count": range(6)}, "method": "mine.py:follow"}
    sent, submit = [], Client.submit

    def counted(client, function, *arguments, key, **options):
        sent.append(key.partition("-")[0])
        return submit(client, function, *arguments, key=key, **options)

    monkeypatch.setattr("chronogrid.studies.cluster._SMALL_BYTES", 0)
    monkeypatch.setattr(Client, "submit", counted)
    spread = sweep(**study, scheduler=address)
    assert (sent.count("series"), sent.count("run")) == (1, 6)  # though a worker dies with it
    assert (doomed.wait(30), survivor.poll()) == (-signal.SIGKILL, None)
    assert not spread.failures
    pd.testing.assert_frame_equal(spread.table, sweep(**study, workers=0).table, check_exact=True)
