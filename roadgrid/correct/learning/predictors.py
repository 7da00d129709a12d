"""What a run itself says about its errors: the weather, the shape of the forecast, the latest errors, the
sun and the site. Each predictor is an array that broadcasts to lead and station."""

import numpy as np

from roadgrid.correct.learning.cases import Array
from roadgrid.correct.learning.neighbours import Neighbours
from roadgrid.correct.learning.reading import RunInputs
from roadgrid.cubes.times import DAY, HOUR

# The hours over which the latest error may fade; the regression mixes them into the curve that fits.
_FADES = (1.5, 6.0, 24.0)
_FORECAST = "forecast "
_LOCAL = {
    "forecast", "medium anomaly", "anomaly nearby", "medium bias", "latest error, fading in 6 h",
    "sun", "hour sine", "hour cosine", "season sine", "season cosine",
    "calm", "calm and clear", "wind from east", "wind from north",
    "above the 8 h before", "above the 8 h after",
}  # fmt: skip


def run_predictors(run: RunInputs, innovations: Array, neighbours: Neighbours) -> dict[str, Array]:
    """`innovations` are the recent errors less their running bias, by age and station."""
    return _weather(run) | _shape(run) | _latest(run, innovations, neighbours) | _setting(run)


def is_local(name: str) -> bool:
    """Whether a site may answer to the predictor in a way of its own, as a hollow does to a calm night."""
    return name in _LOCAL or name.startswith(_FORECAST)


def _weather(run: RunInputs) -> dict[str, Array]:
    columns = dict(run.columns)
    found = {"forecast": run.raw} | {f"member {label}": values for label, values in run.members.items()}
    if (direction := columns.pop("wind_from_direction", None)) is not None:
        angle = np.radians(direction)
        found |= {"wind from east": np.sin(angle), "wind from north": np.cos(angle)}
    if "wind_speed" in columns:
        # The air near the ground parts from the model's when it is calm, and most under a clear sky.
        found["calm"] = np.exp(-abs(columns["wind_speed"]) / 3)
        if "cloud_cover" in columns:
            found["calm and clear"] = found["calm"] * (1 - columns["cloud_cover"] / 100)
    found |= {_FORECAST + name: values for name, values in columns.items()}
    if len(run.leads) > 1 and columns:
        # The ground remembers the hours before, and the model's weather may come early or late.
        apart, cube = _hours_apart(run), np.array([*columns.values()])
        windows = {"before": np.exp(-abs(apart) / 4) * (apart <= 0), "around": np.exp(-abs(apart) / 8)}
        for when, window in windows.items():
            means = zip(columns, _smooth(cube, window), strict=True)
            found |= {f"hours {when}, {name}": values for name, values in means}
    return found


def _hours_apart(run: RunInputs) -> Array:
    return (run.leads - run.leads[:, None]) / HOUR.value


def _shape(run: RunInputs) -> dict[str, Array]:
    """Errors of timing and of amplitude show against the leads around, and against the run before."""
    apart = _hours_apart(run)
    found = {"change since the run before": np.nan_to_num(run.raw - run.previous)}
    if len(run.leads) > 1:
        for hours in (2, 8):
            closeness = np.exp(-abs(apart) / hours)
            found[f"above the {hours} h before"] = run.raw - _smooth(run.raw, closeness * (apart <= 0))
            found[f"above the {hours} h after"] = run.raw - _smooth(run.raw, closeness * (apart >= 0))
    return found


def _latest(run: RunInputs, innovations: Array, neighbours: Neighbours) -> dict[str, Array]:
    """Without a recent reading, all of these are zero."""
    youngest = np.isnan(innovations).argmin(axis=0), np.arange(run.raw.shape[1])
    latest = innovations[youngest]
    reading = run.recent_readings[youngest] + run.recent_errors[youngest] - latest
    since = np.where(np.isnan(latest), np.inf, run.horizon[:, None] + run.ages[youngest[0]])
    hours, day = _smooth(innovations, np.exp(-run.ages / np.array([[3], [18]])))
    start = run.raw[abs(run.time + run.leads - run.issued).argmin()]
    nearby = neighbours.mean(hours)
    found = {
        "latest error": latest,
        "errors of the last day": day,
        "latest error nearby": nearby,
        "latest error nearby, fading": nearby * _fading_share(run.horizon[:, None], 6),
        "above the latest reading": run.raw - reading,
        "size of the latest errors": _smooth(abs(innovations), np.exp(-run.ages[None] / 18)),
    }
    for fade in _FADES:
        left = _fading_share(since, fade)
        found |= {
            f"fading in {fade:g} h": left,
            f"latest error, fading in {fade:g} h": latest * left,
            f"errors of the last hours, fading in {fade:g} h": hours * left,
            f"above the latest reading, fading in {fade:g} h": (run.raw - reading) * left,
            f"start above the latest reading, fading in {fade:g} h": (start - reading) * left,
        }
    return {name: np.where(np.isnan(values), 0, values) for name, values in found.items()}


def _setting(run: RunInputs) -> dict[str, Array]:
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


def _smooth(values: Array, weights: Array) -> Array:
    """Weighted means along the last axis but one, of the values that are there."""
    present, weights = ~np.isnan(values), weights.astype(np.float32)
    weight = weights @ present.astype(np.float32)
    return weights @ np.where(present, values, 0) / np.where(weight > 1e-6, weight, np.nan)


def _fading_share(hours: Array, fade: float) -> Array:
    """Fading ends at zero, since the regression would scale a mere trace up to a full predictor."""
    return np.maximum(np.exp(-hours / fade) - 0.01, 0)
