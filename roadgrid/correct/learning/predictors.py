"""What a run itself says about its errors: the weather, the shape of the forecast, the latest errors, the
sun and the site. Each predictor is an array that broadcasts to lead and station."""

import numpy as np

from roadgrid.correct.learning.cases import Array
from roadgrid.correct.learning.neighbours import Neighbours
from roadgrid.correct.learning.reading import Run
from roadgrid.cubes.times import DAY, HOUR

# The hours over which the latest error may fade; the regression mixes them into the curve that fits.
_FADES = (1.5, 6.0, 24.0)


def run_predictors(run: Run, surprises: Array, neighbours: Neighbours) -> dict[str, Array]:
    """`surprises` are the recent errors less their running bias, by age and station."""
    return _weather(run) | _shape(run) | _latest(run, surprises, neighbours) | _setting(run)


def _weather(run: Run) -> dict[str, Array]:
    columns = dict(run.columns)
    found = {"forecast": run.raw}
    if (direction := columns.pop("wind_from_direction", None)) is not None:
        found |= {
            "wind from east": np.sin(np.radians(direction)),
            "wind from north": np.cos(np.radians(direction)),
        }
    if "wind_speed" in columns:
        # The air near the ground parts from the model's when it is calm, and most under a clear sky.
        found["calm"] = np.exp(-abs(columns["wind_speed"]) / 3)
        if "cloud_cover" in columns:
            found["calm and clear"] = found["calm"] * (1 - columns["cloud_cover"] / 100)
    return found | {f"forecast {name}": values for name, values in columns.items()}


def _shape(run: Run) -> dict[str, Array]:
    """Errors of timing and of amplitude show against the leads around, and against the run before."""
    apart = (run.leads - run.leads[:, None]) / HOUR.value
    found = {"change since the run before": np.nan_to_num(run.raw - run.previous)}
    if len(run.leads) > 1:
        for hours in (2, 8):
            closeness = np.exp(-abs(apart) / hours)
            found[f"above the {hours} h before"] = run.raw - _smoothed(run.raw, closeness * (apart <= 0))
            found[f"above the {hours} h after"] = run.raw - _smoothed(run.raw, closeness * (apart >= 0))
    return found


def _latest(run: Run, surprises: Array, neighbours: Neighbours) -> dict[str, Array]:
    """Without a recent reading, all of these are zero."""
    youngest = np.isnan(surprises).argmin(axis=0), np.arange(run.raw.shape[1])
    latest = surprises[youngest]
    reading = run.recent_readings[youngest] + run.recent_errors[youngest] - latest
    since = np.where(np.isnan(latest), np.inf, run.horizon[:, None] + run.ages[youngest[0]])
    hours, day = _smoothed(surprises, np.exp(-run.ages / np.array([[3], [18]])))
    start = run.raw[abs(run.time + run.leads - run.issued).argmin()]
    nearby = neighbours.mean(hours)
    found = {
        "latest error": latest,
        "errors of the last day": day,
        "latest error nearby": nearby,
        "latest error nearby, fading": nearby * _left(run.horizon[:, None], 6),
        "above the latest reading": run.raw - reading,
        "size of the latest errors": _smoothed(abs(surprises), np.exp(-run.ages[None] / 18)),
    }
    for fade in _FADES:
        left = _left(since, fade)
        found |= {
            f"fading in {fade:g} h": left,
            f"latest error, fading in {fade:g} h": latest * left,
            f"errors of the last hours, fading in {fade:g} h": hours * left,
            f"above the latest reading, fading in {fade:g} h": (run.raw - reading) * left,
            f"start above the latest reading, fading in {fade:g} h": (start - reading) * left,
        }
    return {name: np.where(np.isnan(values), 0, values) for name, values in found.items()}


def _setting(run: Run) -> dict[str, Array]:
    days = (run.time + run.leads[:, None]) / DAY.value
    hour = 2 * np.pi * (days % 1 + run.sites["longitude"] / 360)
    season = 2 * np.pi * days / 365.2425
    return {
        "horizon": np.log1p(run.horizon[:, None]),
        "sun": run.sun,
        "hour sine": np.sin(hour),
        "hour cosine": np.cos(hour),
        "season sine": np.sin(season),
        "season cosine": np.cos(season),
    } | {f"site {name}": values for name, values in run.sites.items()}


def _smoothed(values: Array, weights: Array) -> Array:
    """Weighted means along the first axis, of the values that are there."""
    present = ~np.isnan(values)
    weight = weights @ present
    return weights @ np.where(present, values, 0) / np.where(weight > 0, weight, np.nan)


def _left(hours: Array, fade: float) -> Array:
    """Fading ends at zero, since the regression would scale a mere trace up to a full predictor."""
    return np.maximum(np.exp(-hours / fade) - 0.01, 0)
