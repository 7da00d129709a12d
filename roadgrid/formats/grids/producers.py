"""Where a producer's GRIB departs from WMO's tables, or from what ecCodes knows. Each habit is a row."""

from typing import NamedTuple

#: SMHI, FMI, MET Norway, DMI, KNMI, AEMET, IMO and Met Éireann, which run HARMONIE or ran HIRLAM.
HARMONIE = frozenset({82, 86, 88, 94, 99, 214, 213, 233})
NCEP = frozenset({7, 59})
DWD = frozenset({78})
#: A field that is a fraction, unless its values show that it is in per cent.
FRACTION = "1 or %"
#: HARMONIE's table of GRIB 1 keeps WMO's numbers, like those below 128.
HARMONIE_TABLE = 253


class Habit(NamedTuple):
    """A `code` of these `centres`, or of all, has the meaning of the code `means`, and these `units`.

    A code is GRIB 2's `discipline.category.number`, or GRIB 1's `table.number`. An empty `means` leaves the
    field out.
    """

    centres: frozenset[int] | None
    code: str
    means: str
    units: str | None = None
    #: Whether it holds only for a sum over time.
    summed: bool = False


#: ecCodes has table 253 for only three of its centres.
_TABLE_253 = {
    "K": "11 17",
    "Pa": "1",
    "m2 s-2": "6",
    "m": "7 8 67",
    "degree": "31",
    "m s-1": "32 33 34",
    "1": "51 81",
    FRACTION: "52 71",
    "kg m-2": "61",
}
HABITS = [
    *(
        Habit(None, f"253.{code}", code, units)
        for units, codes in _TABLE_253.items()
        for code in codes.split()
    ),
    Habit(None, "253.117", "117", "J m-2", summed=True),
    Habit(None, "253.153", "0.5.3", "J m-2", summed=True),
    Habit(None, "253.186", "0.6.11", "m"),
    Habit(HARMONIE, "1.71", "71", FRACTION),
    Habit(HARMONIE, "1.117", "117", "J m-2", summed=True),
    Habit(HARMONIE, "0.1.192", "0.1.1", FRACTION),
    Habit(HARMONIE, "0.6.1", "0.6.1", FRACTION),
    Habit(HARMONIE, "0.6.192", "0.6.1", FRACTION),
    Habit(HARMONIE, "0.6.32", "0.6.1", FRACTION),
    Habit(HARMONIE, "0.4.7", "", summed=True),  # the direct beam alone
    Habit(HARMONIE, "0.4.3", "0.4.3", "J m-2", summed=True),
    Habit(HARMONIE, "0.5.4", "0.5.3", "J m-2", summed=True),
    Habit(NCEP, "0.1.13", "0.1.53", "kg m-2", summed=True),  # as an instant it is the snow on the ground
    Habit(NCEP, "2.65", "0.1.53", "kg m-2", summed=True),
    # The snow on the ground, which ecCodes calls sf like the snow that falls.
    *(Habit(None, f"{table}.65", "") for table in (1, 2, 3, HARMONIE_TABLE)),
    Habit(NCEP, "0.3.196", "0.3.18", "m"),
    Habit(NCEP, "0.4.192", "0.4.7", "W m-2"),
    Habit(NCEP, "0.5.192", "0.5.3", "W m-2"),
    Habit(DWD, "0.191.1", "latitude", "degree"),
    Habit(DWD, "0.191.2", "longitude", "degree"),
]


def habit_of(centre: int, code: str, *, is_summed: bool) -> Habit | None:
    fitting = (
        habit
        for habit in HABITS
        if habit.code == code
        and (habit.centres is None or centre in habit.centres)
        and (is_summed or not habit.summed)
    )
    return next(fitting, None)
