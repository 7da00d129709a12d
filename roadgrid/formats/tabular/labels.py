"""The labels of each row: its station, and its time or its run, lead and member."""

import re
from dataclasses import dataclass, field
from math import ceil

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.times import DAY, HOUR, as_duration, as_time, as_zone, iso, now
from roadgrid.formats.tabular import limits, zones
from roadgrid.formats.tabular.clocks import local_to_utc, with_midnight_placed
from roadgrid.formats.tabular.columns import UNITS, Column
from roadgrid.formats.tabular.dates import (
    LEAD_IN_MINUTES,
    has_local_mark,
    likely_count,
    parse_leads,
    parse_time_counts,
    parse_times,
)
from roadgrid.formats.tabular.names import LABELS
from roadgrid.formats.tabular.sheets import FileReport, Kind
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

_ROWS_AT_A_TIME = 500_000
_TIME_OF_DAY = r"\d{1,4}(?:\.0+)?|\d\d?[:.]\d\d(?:[:.][\d.]+)? ?(?:[aApP][mM]|Z|UTC|[-+][\d:]+)?"


def time_columns(names: set[str]) -> list[str]:
    """The columns that together give the time of a reading, or the valid time of a forecast."""
    clock = ["time"] if "time" in names else []
    if not clock and "hour" in names:
        clock = [name for name in ("hour", "minute", "second") if name in names]
    if "valid_time" in names:
        return ["valid_time"]
    for date in (["date"], ["year", "month", "day"], ["year", "day_of_year"]):
        if names.issuperset(date):
            return date + clock
    return clock if "time" in names else []


def check_labels(names: set[str], headings: list[str], kind: Kind) -> None:
    """Refuse, before any row is read, a table that cannot say where its rows belong."""
    has_time = bool(time_columns(names))
    found = f"The columns are {join_names(map(repr, headings), most=12)}."
    if kind == "forecasts" and "run" not in names and has_time and "valid_time" not in names:
        raise InputError(
            f"There is no run column, and the file's time may be the run or the valid time. {found} "
            f"Say which with {_name_a_column('run')} or {_name_a_column('valid_time')}."
        )
    lacking = {
        "station": "station" not in names,
        "latitude": kind == "stations" and "latitude" not in names,
        "longitude": kind == "stations" and "longitude" not in names,
        "time": kind == "observations" and not (has_time or names >= {"run", "lead"}),
        "run": kind == "forecasts" and not ("run" in names or names >= {"valid_time", "lead"}),
        "lead": "lead" not in names and (kind == "corrections" or (kind == "forecasts" and not has_time)),
        "correction": kind == "corrections" and not ("correction" in names or names >= {"raw", "corrected"}),
    }
    name = next((name for name, lacks in lacking.items() if lacks), None)
    if name is None:
        return
    remedy = "Rename it" if kind == "corrections" else f"Name it with {_name_a_column(name)}"
    if name == "station" and kind != "stations" and len(names - {*LABELS}) > 1 and not names & UNITS.keys():
        wide = f"If the table has a column for each station, name its variable with {spell('wide', 'V')}."
        found = f"{found} {wide} If not:"
        remedy = remedy[0].lower() + remedy[1:]
    if name in ("station", "run", "lead") and kind != "corrections":
        remedy += f", or give the file's one {name} with {spell(name)}"
    raise InputError(f"There is no {name} column. {found} {remedy}.")


def _name_a_column(name: str) -> str:
    return spell("columns", {"HEADING": name})


@dataclass
class Labeller:
    """Reads the label columns of a whole file, as categories of text, and skips rows without labels."""

    cells: pd.DataFrame
    columns: dict[str, Column]
    options: ReadingOptions
    report: FileReport
    #: What the lines above the table say.
    stated_zone: str | None = None
    kept: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.cells), bool)

    def labels(self, kind: Kind) -> pd.DataFrame:
        """A column of categories for each dimension of the cube; only the rows in `kept` are sound.

        A long file is labelled some stations at a time, since a time can depend on its station's other rows.
        """
        group, times, parts = _station_groups(self.cells["station"]), _Times(self.cells, self.options), []
        numbers = np.unique(pd.unique(group))
        for number in numbers:
            rows = group == number
            part = _GroupLabeller(self, rows, times)
            parts.append({name: pd.Categorical(column) for name, column in part.labels(kind).items()})
            self.kept[rows] = part.kept
        found = {}
        for name in parts[0]:
            joined = union_categoricals([part[name] for part in parts])
            codes, ends = np.empty_like(joined.codes), np.cumsum([len(part[name]) for part in parts])
            for number, own in zip(numbers, np.split(joined.codes, ends[:-1]), strict=True):
                codes[group == number] = own
            found[name] = pd.Series(pd.Categorical.from_codes(codes, joined.categories), self.cells.index)
        if dated := {"observations": "time", "forecasts": "run"}.get(kind):
            self._note_stray_time(found[dated])
        return pd.DataFrame(found, copy=False)

    def _note_stray_time(self, times: pd.Series) -> None:
        distinct = pd.Series(np.asarray(times.array[self.kept].unique())).sort_values()
        alone = ~(distinct.diff() < 300 * DAY) & ~(distinct.diff(-1) > -300 * DAY)
        if 0 < alone.sum() < len(distinct) / 2:
            stray = distinct[alone].iloc[0]
            place = f"{self.report.place} {(times == stray).idxmax()}"
            self.report.note(f"The time {iso(stray)} in {place} is far from all others. Check its year.")


class _Times:
    """The file's distinct times, read together, since any one may show in which order all dates are."""

    def __init__(self, cells: pd.DataFrame, options: ReadingOptions) -> None:
        self._cells, self._date_order = cells, options.date_order
        self._read: dict[tuple[str, ...], tuple[np.ndarray, pd.Series, pd.DataFrame]] = {}

    def of(self, columns: list[str], unit: str) -> tuple[np.ndarray, pd.Series, pd.DataFrame]:
        """Each row's number among the distinct times, their texts, and their `clock` and `offset`."""
        if (key := tuple(columns)) not in self._read:
            codes, firsts = _combinations(self._cells[columns])
            texts = _join_time_parts(self._cells[columns].iloc[firsts].astype("str").reset_index(drop=True))
            if " since " in unit:
                self._read[key] = codes, texts, parse_time_counts(texts, unit)
            else:
                self._read[key] = codes, texts, parse_times(texts, date_order=self._date_order)
        return self._read[key]


class _GroupLabeller:
    """Labels all the rows of some of a file's stations."""

    def __init__(self, file: Labeller, rows: np.ndarray, times: _Times) -> None:
        self.cells = file.cells if rows.all() else file.cells[rows]
        self.columns, self.options, self.report = file.columns, file.options, file.report
        self.stated_zone, self._rows, self._times = file.stated_zone, rows, times
        self.kept = np.ones(len(self.cells), bool)

    def labels(self, kind: Kind) -> dict[str, pd.Series]:
        found = {"station": self._identifier("station")}
        if kind == "observations":
            time = self._valid_time() if time_columns(set(self.cells)) else self._run() + self._lead()
            found["time"] = self._not_in_the_future(time)
        elif kind == "corrections":
            found |= {"lead": self._lead()} | ({"run": self._run()} if "run" in self.cells else {})
        elif kind == "forecasts":
            found |= self._run_and_lead()
            if "member" in self.cells:
                found["member"] = self._identifier("member")
        return found

    def _skip(self, wrong: pd.Series, cause: str, columns: list[str]) -> None:
        rows = np.flatnonzero(wrong.to_numpy(bool) & self.kept)
        if len(rows):
            example = " ".join(self.cells[columns].iloc[rows[0]])
            self.report.skip_rows(self.cells.index[rows].to_numpy(), cause, example)
            self.kept[rows] = False

    def _identifier(self, name: str) -> pd.Series:
        words = self.cells[name].cat.categories
        unfit = words[(words.str.len() > limits.LABEL_CHARACTERS) | words.str.contains(r"[\x00-\x1f\x7f]")]
        self._skip(self.cells[name] == "", f"it has no {name}", [name])
        self._skip(self.cells[name].isin(unfit), f"the {name} is too long or has control characters", [name])
        return self.cells[name]

    def _run_and_lead(self) -> dict[str, pd.Series]:
        if "run" not in self.cells:
            lead = self._lead()
            run = self._valid_time() - lead
        else:
            run = self._run()
            lead = self._lead() if "lead" in self.cells else self._possible(self._valid_time() - run, ["run"])
        return {"run": self._not_in_the_future(run), "lead": lead}

    def _lead(self) -> pd.Series:
        cells = self.cells["lead"].cat
        leads = parse_leads(pd.Series(cells.categories), self._unit(["lead"]) or None).to_numpy()[cells.codes]
        return self._possible(pd.Series(leads, self.cells.index), ["lead"])

    def _possible(self, leads: pd.Series, columns: list[str]) -> pd.Series:
        possible = leads.between(0 * HOUR, limits.LONGEST_LEAD)
        hours = limits.LONGEST_LEAD / HOUR
        cause = f"the lead is not from 0 to {hours:.0f} hours; see {spell('units', LEAD_IN_MINUTES)}"
        self._skip(~possible, cause, columns)
        return leads.where(possible)

    def _run(self) -> pd.Series:
        return self._moments([name for name in ("run", "run_hour") if name in self.cells])

    def _valid_time(self) -> pd.Series:
        return self._moments(time_columns(set(self.cells)))

    def _not_in_the_future(self, times: pd.Series) -> pd.Series:
        dated = [name for name in self.cells if name not in ("station", "member")]
        latest = now() + limits.FUTURE
        self._skip(times > latest, "it is dated over a year ahead", dated)
        return times

    def _moments(self, columns: list[str]) -> pd.Series:
        codes, texts, parsed = self._times.of(columns, self._unit(columns))
        codes = codes[self._rows]
        clock, offset = (pd.Series(parsed[name].to_numpy()[codes], self.cells.index) for name in parsed)
        remedy = "write it like 2024-01-15T06:00Z"
        if texts.str.fullmatch(r"[\d.,]+").all():
            remedy += f", or give a count its unit: {spell('units', {columns[0]: likely_count(texts)})}"
        self._skip(clock.isna(), f"the time cannot be read; {remedy}", columns)
        unzoned = offset.isna() & clock.notna()
        if not unzoned.any():
            return clock - offset
        series, _ = _combinations(self.cells.drop(columns=[*columns, "zone"], errors="ignore"))
        if "run" not in columns:
            clock = with_midnight_placed(clock, series, midnight=self.options.midnight)
        utc = clock.copy()
        for zone, rows in self._zones(columns, hints_at_local=has_local_mark(texts)):
            if zone != "UTC":
                repeated = self.options.repeated_hour
                utc[rows] = local_to_utc(clock[rows], series[rows], zone=as_zone(zone), repeated=repeated)
                if "run" in columns:
                    self.report.note(f"The runs' times were moved from {zone} to UTC.")
        cause = f"the clocks skipped this time or showed it twice; if twice, give {spell('repeated_hour')}"
        self._skip(unzoned & utc.isna(), cause, columns)
        return utc.where(unzoned, clock - offset)

    def _unit(self, columns: list[str]) -> str:
        return next(
            (unit for name in columns if name in self.columns and (unit := self.columns[name].unit)), ""
        )

    def _zones(self, columns: list[str], *, hints_at_local: bool) -> list[tuple[str, np.ndarray]]:
        """The zones of times without an offset, each with its rows. A heading's UTC is final."""
        unit = self._unit(columns)
        headings = [self.columns[name].heading for name in columns if name in self.columns]
        heading = unit if re.fullmatch(r"[-+]\d\d:\d\d", unit) else zones.zone_in(" ".join([*headings, unit]))
        if heading is None and re.fullmatch(r"[A-Z]{2,3}T", unit):
            heading = "local"
        everywhere = np.ones(len(self.cells), bool)
        if heading and heading.upper().startswith(("UTC", "GMT")):
            return [(heading, everywhere)]
        above = self.stated_zone if heading in (None, "local") else None
        whole = above or heading or ("local" if hints_at_local else None)
        # A model's runs are in UTC, wherever its stations lie.
        if "zone" not in self.cells or ("run" in columns and heading is None):
            return [(self._chosen_zone(whole), everywhere)]
        cells = self.cells["zone"]
        return [
            (self._chosen_zone(zones.zone_of_cell(word) or whole), (cells == word).to_numpy())
            for word in cells.unique()
        ]

    def _chosen_zone(self, stated: str | None) -> str:
        given = self.options.timezone
        if given is not None:
            stated = None if stated == "local" else stated
            return self.report.settle(
                "timezone", spell("timezone"), given=given, stated=stated, subject="its times"
            )
        if stated == "local":
            raise InputError(f"The file says that times are local. Give their zone with {spell('timezone')}.")
        if stated is None:
            self.report.note(
                f"The times state no zone and were read as UTC. If they are local, give {spell('timezone')}."
            )
        return stated or "UTC"


def given_labels(options: ReadingOptions, kind: Kind) -> dict[str, str]:
    """The labels that the options give to files without such a column."""
    given = {"station": options.station}
    if kind != "stations":
        given["run"] = options.run and iso(as_time(options.run))
        given["lead"] = options.lead and f"{as_duration(options.lead).total_seconds():.0f}s"
    return {name: text for name, text in given.items() if text}


def _station_groups(stations: pd.Series) -> np.ndarray:
    """For each row, the number of a group of whole stations with about `_ROWS_AT_A_TIME` rows."""
    groups = min(ceil(len(stations) / _ROWS_AT_A_TIME), len(stations.cat.categories))
    return stations.cat.codes.to_numpy() % groups


def _combinations(cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row's combination of cells, and a row that has each combination."""
    codes = np.zeros(len(cells), np.int32)
    stretches = [slice(first, first + _ROWS_AT_A_TIME) for first in range(0, len(cells), _ROWS_AT_A_TIME)]
    for name in cells:
        own, count, seen = (
            cells[name].cat.codes.to_numpy(),
            len(cells[name].cat.categories),
            pd.Index([], int),
        )
        for rows in stretches:
            local, pairs = pd.factorize(codes[rows].astype(np.int64) * count + own[rows])
            seen = seen.append(pd.Index(pairs).difference(seen, sort=False))
            codes[rows] = seen.get_indexer(pd.Index(pairs))[local]
    examples = np.zeros(codes.max(initial=-1) + 1, np.int64)
    for rows in stretches:
        examples[codes[rows]] = np.arange(*rows.indices(len(cells)))
    return codes, examples


def _join_time_parts(parts: pd.DataFrame) -> pd.Series:
    """A time that is split over columns, as one text."""
    if len(parts.columns) == 1:
        return parts.iloc[:, 0]
    parts = parts.apply(lambda words: words.str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True))
    if "day_of_year" in parts:
        ordinal = pd.to_datetime(parts["year"] + " " + parts["day_of_year"], format="%Y %j", errors="coerce")
        date = ordinal.dt.strftime("%Y-%m-%d").astype("str").fillna("")
    elif "year" in parts:
        date = parts["year"] + "-" + parts["month"].str[:3] + "-" + parts["day"]
    else:
        date = parts.iloc[:, 0].str.replace(r"[T ]00:00(?::00)?$", "", regex=True)
    clock = next((parts[name] for name in ("time", "hour", "run_hour") if name in parts), None)
    if clock is None:
        return date
    whole = ~clock.str.fullmatch(_TIME_OF_DAY) & (clock.str.len() >= 8)
    if "minute" in parts:
        clock = clock + ":" + parts["minute"].str.zfill(2)
        clock = clock + ":" + parts["second"].str.zfill(2) if "second" in parts else clock
    elif clock.str.fullmatch(r"\d{3,4}").any():
        clock = clock.mask(clock.str.isdigit(), clock.str.zfill(4))
    return (date + "T" + clock).mask(whole, clock)
