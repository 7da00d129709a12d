"""The road surface models on real road sensors. Observed weather drives them: this is no forecast skill."""

import sys
import tempfile
from pathlib import Path

import xarray as xr
from measuring import DATA, ROOT, publish

from roadgrid.cubes.derived import derive
from roadgrid.cubes.flags import mask_flagged
from roadgrid.cubes.variables import ROAD_STATES
from roadgrid.plot.station_chart import station_chart
from roadgrid.road.alerts import ice_alert
from roadgrid.road.surface.heat_balance import HeatBalance
from roadgrid.road.surface.skin import Skin, daily_clearness
from roadgrid.store.store import Store
from roadgrid.verify.contingency import contingency_scores, contingency_table
from roadgrid.verify.sky import CLEAR, CLOUDY
from roadgrid.verify.states import state_table
from roadgrid.workflow.road.surface import calibrate_surface

sys.path.append(str(ROOT))
from tests.road_records import SPLITS, before, cubes, ingested, metro_case, nowcasts, regression, rmse

ROAD = "road_temperature"
FROZEN = [ROAD_STATES.index(state) for state in ("frost", "ice", "snow", "slush")]


class Trial:
    """One record, with both models simulated before and after calibration on its earlier part."""

    def __init__(self, name, folder):
        self.name, self.start = name, SPLITS[name]
        self.store = ingested(DATA / name, folder / name)
        self.observations, self.stations = cubes(self.store)
        self.later = self.observations.sel(time=slice(self.start, None))
        self.fitted, self.roads = {}, {}
        for model, plain in ((Skin(), "as printed"), (HeatBalance(), "defaults")):
            self.fitted[model.name] = calibrate_surface(self.store, model=model, until=before(name))
            for label, calibration in ((plain, None), ("calibrated", self.fitted[model.name])):
                road = model.simulate(self.observations, self.stations, calibration=calibration, warn=False)
                kept = road[[ROAD, "road_state", "ice_alert"]].sel(time=slice(self.start, None))
                self.roads[f"`{model.name}`, {label}"] = kept.copy(deep=True)

    def simulated(self):
        readings = mask_flagged(self.later, ROAD)[ROAD]
        rivals = {
            "air temperature": self.later["air_temperature"],
            "regression": regression(self.observations, self.stations, start=self.start),
        }
        systems = rivals | {label: road[ROAD] for label, road in self.roads.items()}
        errors = xr.Dataset(
            {label: each.reindex_like(readings) - readings for label, each in systems.items()}
        )
        errors = errors.where(errors.to_dataarray().notnull().all("variable"))
        subsets = {self.name: readings.notnull(), "... road at 2 degC or less": readings <= 2}
        if "shortwave_down" in self.later:
            clearness = daily_clearness(self.later["shortwave_down"], self.stations)
            subsets |= {"... clear days": clearness > CLEAR, "... cloudy days": clearness < CLOUDY}
        for label, chosen in subsets.items():
            part = errors.where(chosen)
            cases = f"{int(part['regression'].count()):,} of {int(readings.where(chosen).count()):,}"
            yield {"RMSE, degC": label, "readings": cases} | {
                name: f"{rmse(part[name]):.2f}" for name in part
            }

    def started(self):
        calibration = self.fitted[HeatBalance.name]
        errors = nowcasts(
            HeatBalance(), self.observations, self.stations, calibration=calibration, start=self.start
        )
        for name, by_lead in rmse(errors, ["run", "station"]).items():
            scores = {f"{hours} h": f"{value:.2f}" for hours, value in enumerate(by_lead.values, 1)}
            yield {
                "RMSE, degC": self.name,
                "system": name,
                "cases": f"{int(errors[name].count()):,}",
                **scores,
            }

    def sensed_states(self):
        return Store.open(self.store).read("observations")["road_state"].reindex_like(self.later).load()

    def states(self):
        sensed = self.sensed_states()
        table = state_table(
            self.roads["`heat-balance`, calibrated"]["road_state"].reindex_like(sensed), sensed
        )
        table = table.where(table.any("forecast") & table.any("observed"), drop=True)
        for state, counts in table.to_pandas().astype(int).iterrows():
            yield {"sensor \\ model": state} | {name: f"{count:,}" for name, count in counts.items()}

    def alerts(self):
        """Any alert against a frozen state at the sensor, on each station's days with air below 4 degC."""
        sensed = self.sensed_states()
        cold = mask_flagged(self.later, "air_temperature")["air_temperature"] < 4
        day = cold["time"].dt.floor("D").rename("day")
        cold_day = cold.groupby(day).any().sel(day=day, drop=True)
        humidity = derive(mask_flagged(self.later, "relative_humidity"), "relative_humidity")
        codes = {label: road["ice_alert"] for label, road in self.roads.items()}
        codes["the observed road temperature"] = ice_alert(mask_flagged(self.later, ROAD)[ROAD], humidity)
        warned = {f"alert from {label}": code.clip(max=1) for label, code in codes.items()}
        state = self.roads["`heat-balance`, calibrated"]["road_state"]
        warned["frozen state in `heat-balance`, calibrated"] = state.isin(FROZEN).where(state.notnull())
        warned = xr.Dataset({label: each.reindex_like(sensed) for label, each in warned.items()})
        frozen = sensed.isin(FROZEN).where(sensed.notnull() & cold_day)
        scores = contingency_scores(contingency_table(warned, frozen))
        names = ["detection_rate", "false_alarm_ratio", "frequency_bias", "accuracy", "peirce"]
        for label, row in scores.to_dataframe().iterrows():
            cases = {"warning": label, "cases": f"{int(row['count']):,}"}
            yield cases | {name.replace("_", " "): f"{row[name]:.2f}" for name in names}


def beside_metro():
    ours, theirs, readings = metro_case(DATA / "samples" / "metro")
    picture = Path(tempfile.mkdtemp()) / "metro.png"
    observed = readings.sel(time=slice(ours["time"][0], None))
    title = "heat-balance (road) beside METRo, on a bridge in Nova Scotia"
    station_chart(ours, observed=observed, others={"METRo": theirs[ROAD]}, title=title).savefig(picture)
    print(f"The METRo case is drawn in {picture}.")
    apart = ours[ROAD] - theirs[ROAD]
    figures = {"mean difference": apart.mean(), "root mean square": rmse(apart), "largest": abs(apart).max()}
    row = {"heat-balance less METRo, degC": f"{apart.size} whole hours"}
    return [row | {name: f"{value:.2f}" for name, value in figures.items()}]


if __name__ == "__main__":
    publish(beside_metro(), name="road-surface-metro")
    simulated, started = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name in SPLITS:
            trial = Trial(name, Path(folder))
            simulated += trial.simulated()
            started += trial.started()
            if name == "lithuania-roads":
                publish(list(trial.states()), name="road-surface-states")
                publish(list(trial.alerts()), name="road-surface-alerts")
    publish(simulated, name="road-surface-simulated")
    publish(started, name="road-surface-started")
