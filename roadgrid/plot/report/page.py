"""The report as one HTML page with no script and no link to anything outside it."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import Any

import matplotlib
import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

import roadgrid
from roadgrid.plot.pictures import save_png
from roadgrid.plot.report.charts import STYLE
from roadgrid.plot.report.contents import footnotes, sections
from roadgrid.plot.report.sections import Section
from roadgrid.plot.report.summary import scope
from roadgrid.plot.report.verdict import verdict
from roadgrid.plot.report.wording import DASH, number, variable_name, whole


def report_page(verification: xr.DataTree, *, extra: Sequence[Section] = ()) -> str:
    """The HTML of a verification's report, with any `extra` sections at the end."""
    templates = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters.update(picture=_picture, body=_body, unbroken=_unbroken)
    with matplotlib.rc_context(STYLE):
        return templates.get_template("page.html").render(
            title=f"Verification of {variable_name(verification.attrs)}",
            scope=scope(verification),
            note=verification.attrs["note"],
            verdict=verdict(verification) if "scores" in verification else None,
            sections=[*sections(verification), *extra],
            footnotes=footnotes(verification),
            version=roadgrid.__version__,
        )


def _unbroken(text: str) -> str:
    """Text in which no line break parts a temperature from its unit."""
    return text.replace(" °C", "\N{NO-BREAK SPACE}°C")


def _picture(figure: Figure) -> str:
    picture = BytesIO()
    save_png(figure, picture, dpi=150, metadata={"Software": None})
    return f"data:image/png;base64,{b64encode(picture.getvalue()).decode()}"


def _body(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Each row's headings and cells. A heading that repeats the one above is left blank, and a cell whose
    row and column have the same name is marked."""
    above: tuple = ()
    for label, *values in table.itertuples():
        labels = label if isinstance(label, tuple) else (label,)
        continued = len(labels) > 1 and labels[:-1] == above[:-1]
        headings = [""] * (len(labels) - 1) + [labels[-1]] if continued else labels
        marks = [
            "total" if "total" in (label, name) else "agree" if name == label else ""
            for name in table.columns
        ]
        yield {
            "headings": headings,
            "continued": continued,
            "cells": zip(map(_text, values), marks, strict=True),
        }
        above = labels


def _text(value: Any) -> str:
    if pd.isna(value):
        return DASH
    if pd.api.types.is_float(value):
        return number(value, 3)
    return whole(value) if pd.api.types.is_integer(value) else str(value)
