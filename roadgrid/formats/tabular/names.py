"""The usual names of columns."""

import re
import unicodedata

from roadgrid.cubes.accumulations import TOTALS
from roadgrid.cubes.units import SPELLINGS, usual_unit
from roadgrid.cubes.variables import VARIABLES
from roadgrid.formats.tabular import zones

TIME_PARTS = ("date", "year", "month", "day", "day_of_year", "hour", "minute", "second")
LABELS = ("station", "member", "lead", "run", "run_hour", "time", "valid_time", "zone", *TIME_PARTS)
POSITION = ("latitude", "longitude", "elevation", "model_elevation", "land_fraction")
TEMPERATURES = tuple(name for name, variable in VARIABLES.items() if variable.units == "degC")

# Spelled without case, spaces or punctuation, as `squeeze` leaves them.
_ALIASES = {
    "station": "stationid stationuid stationno stationnr stationnumber stationcode stid stn stnid stnr statid"
    " sid id site siteid location locationid wmo wmoid icao insee fmisid roadstation sourceid",
    "name": "stationname sitename locationname navn namn naam nom nombre",
    "member": "ensemblemember ensemble ens mbr realization realisation",
    "lead": "leadtime leadhours leadhour step forecaststep forecastperiod forecasthour forecastlength fclen"
    " fhr fhour horizon ech",
    "run": "runtime rundate init inittime initdate initialtime reftime referencetime forecastreferencetime"
    " analysistime basetime issuetime issued cycle modelrun fcdate fcstdttm dtg",
    "run_hour": "inithour cyclehour",
    "time": "datetime timestamp obstime observationtime localtime unixtime tid tidspunkt zeit obtime "
    "measuredtime measurementtime observedat messdatum",
    "valid_time": "valid validdate validdttm validitytime",
    "date": "dato datum obsdate yyyymmdd",
    "year": "yyyy yr",
    "month": "mon",
    "day_of_year": "doy julianday",
    "hour": "hh hr hhmm",
    "latitude": "lat",
    "longitude": "lon long lng",
    "elevation": "elev altitude alt height stationheight stationelevation dem masl surfacealtitude",
    "land_fraction": "lsm landareafraction",
    "air_temperature": "temperature temp t tt ta tair airt airtc airtemp tempair t2 t2m 2t temp2m tempdry"
    " temperature2m 2mtemperature airtemperature2m temperatur lufttemperatur tmpc tmpf airtf ilma tttu",
    "dew_point_temperature": "dewpoint dewpointtemp dewpnt dewpt dewp td td2m d2m 2d tdew tempdew dwpc dwpf"
    " dewpoint2m dewpointtemperature2m kastepiste",
    "road_temperature": "roadtemp troad temproad tr rst roadsurfacetemperature roadsurfacetemp pavement"
    " pavementtemperature pavementtemp tfs0 tie1",
    "surface_temperature": "surfacetemp tsurf tsfc skt skintemperature",
    "relative_humidity": "humidity rh rh2m relhum relh relhumidity relativehumidity2m",
    "cloud_cover": "cloud clouds cloudiness totalcloudcover tcc nn cloudfraction cloudareafraction",
    "wind_speed": "wind windspd wspd ws ff ff10m ws10m s10m windspeed10m sknt",
    "wind_from_direction": "winddirection winddir wdir wd dd dd10m d10m drct winddirection10m",
    "eastward_wind": "u10 u10m 10u",
    "northward_wind": "v10 v10m 10v",
    "cloud_base_height": "cloudbase cbh",
    "boundary_layer_height": "blh pblh",
    "shortwave_down": "globalradiation globalrad ghi swdown shortwave shortwaveradiation slrw",
    "longwave_down": "lwdown longwave longwaveradiation",
    "precipitation": "precip prcp prec prcpamount precipitationamount rr rain rainfall",
    "precipitation_rate": "preciprate rainrate precipitationintensity",
    "precipitation_type": "ptype preciptype presentweather ww wawa",
    "road_state": "roadcondition surfacestate tfs0text",
}
#: Names that are as often a daily sum as a flux, and so count only beside a unit.
_NEED_A_UNIT = dict.fromkeys(("solar", "solarradiation", "radiation"), "shortwave_down")
_IMPLIED_UNITS = {
    "airtf": "degF",
    "tmpf": "degF",
    "tfs0": "degF",
    "dwpf": "degF",
    "sknt": "knot",
    "localtime": "local",
    "unixtime": "seconds since 1970-01-01",
}
_STATISTIC_WORDS = {"avg", "mean", "smp", "tot", "wvt", "d1"}


#: Synoptic numbers each station's sensors; d is a derived value.
_FIRST_SENSOR = re.compile(r"_set_1d?$")


def squeeze(text: str) -> str:
    """A heading without case, spaces or punctuation.

    >>> squeeze(" Air_Temp. ")
    'airtemp'
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


_NAMES = {
    **{squeeze(name): name for name in (*LABELS, *POSITION, *VARIABLES, *TOTALS) if name != "zone"},
    **dict.fromkeys(zones.KEYS, "zone"),
    **{alias: name for name, aliases in _ALIASES.items() for alias in (squeeze(name), *aliases.split())},
}


def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading's words, and the unit that stands in brackets or after a comma.

    >>> split_unit("T2m (deg C)")
    ('T2m', 'deg C')
    """
    heading = unicodedata.normalize("NFKC", heading).strip()
    if found := re.fullmatch(r"(.+?) ?(?:\(([^()]*)\)|\[([^\[\]]*)\]|, ?(\S+)|(%|°[CF]?))", heading):
        title, unit = found[1].strip(), next(unit for unit in found.groups()[1:] if unit is not None).strip()
        # A logger puts its serial number after the unit.
        if not usual_unit(unit) and usual_unit((inner := split_unit(title))[1] or ""):
            return inner
        return title, unit or None
    return heading, None


def recognise(heading: str, unit: str | None = None) -> tuple[str | None, str | None]:
    """roadgrid's name for a heading, if it has one, and the unit that the heading states.

    >>> recognise("wind_spd_avg_ms"), recognise("wind_spd_max_ms")
    (('wind_speed', 'ms'), (None, None))
    """
    title, stated = split_unit(heading)
    unit = stated or unit
    title = _FIRST_SENSOR.sub("", title)
    words = [word for word in re.split(r"[\s_]+", title) if word.lower() not in _STATISTIC_WORDS]
    for cut in range(len(words), max(len(words) - 3, 0), -1):
        key, ending = squeeze("".join(words[:cut])), "".join(words[cut:])
        # "temp_min" is a minimum and "temp_1" a sensor; only a lead has minutes in its name.
        name = _NAMES.get(key) or (_NEED_A_UNIT.get(key) if usual_unit(unit or ending) == "W m-2" else None)
        if name and (not ending or usual_unit(ending) in _units_in_names(name)):
            return name, unit or ending or _IMPLIED_UNITS.get(key)
    return None, unit


def is_weak(heading: str) -> bool:
    """Whether a heading has its name only if no other column claims it."""
    return squeeze(heading) in ("id", "location", "timezone", "tz") or heading.endswith("_set_1d")


def _units_in_names(name: str) -> set[str]:
    durations = {"h", "min", "s", "D"}
    if name in LABELS:
        return durations if name == "lead" else {"UTC", "local"}
    if name in TEMPERATURES:
        return {"degC", "degF", "K"}
    return set(SPELLINGS) - durations - {"1", "UTC", "local", "degC", "degF", "K"}


def own_name(heading: str) -> str:
    """A name for a column that roadgrid does not know, which is safe as a file name in the store.

    >>> own_name("Road wetness (mV)"), own_name("../x")
    ('road_wetness', 'x')
    """
    return re.sub(r"[\W_]+", "_", split_unit(heading)[0].casefold()).strip("_")[:60]
