"""DMI's two reports as plain loops over single cases, which the kernels must equal."""

import math
from collections import Counter
from statistics import fmean as mean
from statistics import median

import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)
DIRECTION = "wind_from_direction"
BINS = {
    "error": 0.1,
    "cloud_cover": 10,
    "wind_speed": 0.5,
    DIRECTION: 10,
    "air_difference": 0.5,
    "dew_point_difference": 0.5,
}
WEIGHTS = dict(zip(list(BINS)[1:], (20, 10, 10, 5, 5), strict=True))


def interval(error):
    error = round(float(error), 3)
    return "negative" if error < -0.1 else "positive" if error > 0.1 else "zero"


def statistics(values, name):
    """Mean, median and mode. Directions are unrolled around the bin of their mean."""
    values, width = [round(float(value), 3) for value in values if not math.isnan(value)], BINS[name]
    if not values:
        return [math.nan] * 3

    def centre(value):
        return math.floor(round(value / width, 6) + 0.5) * width

    average = mean(values)
    if name == DIRECTION:
        average = math.degrees(np.angle(sum(np.exp(1j * np.radians(values)))))
        cut = centre(round(average, 3)) - 175
        values = [(value - cut) % 360 + cut for value in values]
    middle, bins = median(values), Counter(map(centre, values))
    mode = min(bins, key=lambda at: (-bins[at], round(abs(at - middle), 6), at))
    return [average, middle, mode]


def matches(name, forecast, usual):
    if name == DIRECTION:
        return min((forecast - usual) % 360, (usual - forecast) % 360) <= 18.0001
    return abs(forecast - usual) <= 0.1 * abs(usual) + 1e-4


def hierarchy(share, tables, forecast):
    """The sign and statistic chosen, or None. `tables` is by predictor, sign and statistic."""
    signs = sorted(("positive", "negative"), key=lambda sign: -share[sign])
    if share["zero"] >= share[signs[0]]:
        return None
    for sign in signs:
        supported = {}
        for statistic in ("mode", "median", "mean"):
            held = [
                name
                for name in WEIGHTS
                if matches(name, forecast[name], tables[name][sign][statistic])
                and not (name.endswith("difference") and not any(tables[name][sign].values()))
            ]
            if len(held) + (share[sign] >= 0.5) >= 2:
                supported[statistic] = sum(WEIGHTS[name] for name in held)
        if supported:
            return sign, max(supported, key=supported.get)
    return None


def adjust(value, cloud, wind, height, depression, usual_wind, usual_height):
    """Table 2.3.1."""
    low, calm, windy = height <= usual_height, wind <= usual_wind, wind > usual_wind
    if cloud >= 75 and calm and low and depression <= 2:
        value = min(value, 0.25)
    if cloud >= 75 and calm and low and depression > 2:
        value = max(value, -0.25)
    if cloud >= 75 and windy and low and depression > 2:
        value = min(value, -0.25)
    if cloud <= 25 and calm and low and depression >= 2:
        value = max(value, 0.5) / 4
    if cloud <= 25 and windy and low and depression >= 2:
        value = max(value, 0.5) / 4
    if cloud <= 25 and calm and low and depression >= 5:
        value = 0.1
    if cloud <= 25 and calm and low and depression < 1:
        value = 0
    if wind >= 1.75 * usual_wind:
        value = -value
    if wind <= 0.5 * usual_wind:
        value = 2 * value
    if height >= usual_height:
        value = -0.2 * value
    if cloud == 100:
        value = 0.75 * value
    if cloud == 0:
        value = 1.25 * value
    return value


def verified_days(rows, run, lead, delay, within):
    """The earlier days' rows with a reading, newest first, of the last `within` that the issue could know."""
    days = [
        run - back * DAY
        for back in range(1, within + 2 + lead.days)
        if run - back * DAY + lead <= run + delay
    ]
    return [rows[day] for day in days[:within] if day in rows and not math.isnan(rows[day]["observed"])]


def svd(today, days):
    """The correction of the air temperature, from today's forecast and the days of its history."""
    if len(days) < 3:
        return 0
    names = ("dew_point_temperature", "wind_speed", "surface_temperature")
    solutions = [
        np.linalg.lstsq(
            [[day[name] for name in names] for day in days[first : first + 3]],
            [day["observed"] for day in days[first : first + 3]],
            rcond=1e-3,
        )[0]
        for first in range(len(days) - 2)
    ]
    value = adjust(
        min(abs(np.mean(solutions, axis=0) @ [today[name] for name in names]) / 27, 2),
        today["cloud_cover"],
        today["wind_speed"],
        today["boundary_layer_height"],
        today["air_temperature"] - today["dew_point_temperature"],
        mean(day["wind_speed"] for day in days),
        mean(day["boundary_layer_height"] for day in days),
    )
    errors = [day["air_temperature"] - day["observed"] for day in days]
    return -np.sign(mean(errors)) * np.clip((abs(mean(errors)) + value) / 2, -5, 5)


def failed_criteria(records, lead):
    """The letters that fail at a lead. `records` has each lead's (old, new) errors, newest first."""

    def last_day(days):
        return abs(days[0][1]) < abs(days[0][0]) - 1e-4

    def all_days(days):
        return mean(abs(new) - abs(old) for old, new in days) < -1e-4

    days = records[lead]
    if len(days) < 7:
        return "A"
    one_day = mean(last_day(each) for each in records.values() if each)
    multi_day = mean(all_days(each) for each in records.values() if len(each) >= 7)
    met = {
        "B": last_day(days),
        "C": abs(mean(new for _, new in days)) < abs(mean(old for old, _ in days)) - 1e-4,
        "D": one_day >= 0.5 and multi_day >= 0.5,
        "E": multi_day >= 0.8,
    }
    return "".join(letter for letter, holds in met.items() if not holds)


def series(cube):
    """For each station and lead, a cube's rows by run."""
    found = {}
    table = cube.to_dataframe(["station", "lead", "run"]).astype(float)
    for (station, lead, run), row in table.to_dict("index").items():
        found.setdefault((station, lead), {})[run] = row
    return found
