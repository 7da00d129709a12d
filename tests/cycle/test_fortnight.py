"""A fortnight in which every mishap happens, in an order drawn at random."""

import numpy as np
import pandas as pd

from roadgrid import read_grid
from roadgrid.cubes.times import DAY, HOUR, iso
from tests.cycle.service import LEADS, START, Service, truth

RUNS = pd.date_range(START, periods=14 * 4, freq="6h")
TABLES = '[grid]\n[archive]\nfolder = "archive"\nkeep_products = "7d"\nkeep_fields = "7d"'


class Mishaps:
    """Each takes the place of a run's ordinary delivery, and gives the words that must be notified."""

    def __init__(self, service, cli, clock):
        self.service, self.cli, self.clock = service, cli, clock
        self.afterwards = {}
        self.lacking = {}
        self.removed = []

    def run_a_year_ahead(self, run):
        self.service.deliver(run)
        self.service.model_run(run + 366 * DAY)
        return f"{iso(run + 366 * DAY)} is in the future"

    def readings_a_day_ahead(self, run):
        self.service.deliver(run)
        self.service.readings(run + DAY, run + DAY + HOUR, offset=9)
        return f"{iso(run + DAY + HOUR)} is in the future"

    def new_grid(self, run):
        self.service.step = 0.08
        self.service.deliver(run)
        return f"The run {iso(run)} is on a new grid"

    def lead_comes_late(self, run):
        self.service.deliver(run, leads=LEADS[:-1])
        self.afterwards[run + 6 * HOUR] = lambda: self.service.model_run(run, leads=LEADS[-1:])
        return f"The run {iso(run)} lacks lead 9 h"

    def run_comes_after_the_next(self, run):
        self.service.readings(run - 3 * HOUR, run + 3 * HOUR)
        self.afterwards[run + 12 * HOUR] = lambda: self.service.model_run(run)
        return f"The run {iso(run)} is made late"

    def run_never_comes(self, run):
        self.service.readings(run - 3 * HOUR, run + 3 * HOUR)
        self.lacking[run] = len(LEADS)
        return f"had come by the deadline: {iso(run)}"

    def field_of_zero_kelvin(self, run):
        self.service.deliver(run)
        self.service.model_run(run, leads=[6], value=-273.15)
        self.lacking[run] = 1
        return f"of the run {iso(run)} at lead 6 h is impossible"

    def warm_readings(self, run):
        self.service.model_run(run)
        self.service.readings(run - 3 * HOUR, run + 3 * HOUR, offset=3)
        self.removed += list(pd.date_range(run - 2 * HOUR, run + 3 * HOUR, freq="h"))
        hours = "--from", run - 2 * HOUR, "--to", run + 3 * HOUR
        self.afterwards[run + 6 * HOUR] = lambda: self.cli(
            "remove", self.service.store, "observations", *hours
        )
        return ""

    def station_retires(self, run):
        self.service.deliver(run)
        self.service.stations.drop(self.service.stations.index[-1]).to_csv(
            self.service.folder / "stations.csv"
        )
        return f"so retired: {self.service.stations.index[-1]}"

    def garbled_file(self, run):
        self.service.deliver(run)
        (file := self.service.folder / "readings" / "garbled.csv").write_bytes(bytes(range(256)))
        self.afterwards[run + 6 * HOUR] = file.unlink
        return "garbled.csv"

    def undeclared_upgrade(self, run):
        self.service.bias = -1.0
        self.service.deliver(run)
        return ""  # the method follows it within a few runs


def test_every_sound_run_is_delivered_every_mishap_is_told_and_nothing_is_lost(tmp_path, cli, clock):
    service = Service(tmp_path, cli, keys='deadline = "4h"', tables=TABLES)
    mishaps = Mishaps(service, cli, clock)
    kinds = [name for name in vars(Mishaps) if not name.startswith("_")]
    times = np.random.default_rng(16).permutation(RUNS[2:-8:4])
    planned = dict(zip(pd.DatetimeIndex(times), kinds, strict=False))
    assert len(planned) == len(kinds)
    awaited, told = [], ""

    for run in RUNS:
        clock.set(run + 4 * HOUR)
        mishaps.afterwards.pop(run, lambda: None)()
        awaited.append(getattr(mishaps, planned[run])(run) if run in planned else service.deliver(run) or "")
        status, text = service.cycle()
        assert status in (0, 3), text
        told += text

    assert [words for words in awaited if words not in told] == []
    for run in RUNS:
        count = len(LEADS) - mishaps.lacking.get(run, 0)
        assert (tmp_path / "archive" / f"{run:%Y%m%d%H%M}.tar").exists() == bool(count)
        if run >= RUNS[-1] - 7 * DAY:
            assert len(service.gribs(run)) == count
    issued = service.read("corrected/air_temperature")
    assert issued.indexes["run"].tolist() == [run for run in RUNS if mishaps.lacking.get(run) != len(LEADS)]
    error = issued["corrected"] - truth(
        issued["run"].values[:, None, None] + issued["lead"].values[:, None],
        service.stations["longitude"].values,
    )
    assert abs(error).max() < 5
    assert abs(error[-4:]).mean() < 1.1
    assert abs(read_grid(service.gribs(RUNS[-1]))["air_temperature"]).max() < 10
    readings = service.read("observations")["air_temperature"]
    hours = pd.date_range(START - 10 * DAY + HOUR, RUNS[-1] + 3 * HOUR, freq="h")
    assert readings.indexes["time"].tolist() == hours.difference(mishaps.removed).tolist()
    assert readings.notnull().all()
