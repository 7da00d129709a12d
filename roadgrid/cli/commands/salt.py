"""roadgrid salt"""

from typing import Annotated

import typer

from roadgrid.cli.printing import print_table


def command(
    depression: Annotated[
        float, typer.Option("--depression", metavar="DEGREES", help="How far to lower the freezing point.")
    ],
    water: Annotated[
        float, typer.Option("--water", metavar="MM", help="Water on the road; 1 cm of snow is about 1 mm.")
    ] = 1.0,
    salt: Annotated[str, typer.Option("--salt", metavar="NaCl|CaCl2|MgCl2", help="The salt.")] = "NaCl",
    price: Annotated[
        float | None, typer.Option("--price", metavar="P", help="For a kilogram; 0.07 for NaCl if left out.")
    ] = None,
    width: Annotated[float, typer.Option("--width", metavar="M", help="The road's width.")] = 6.0,
    length: Annotated[float, typer.Option("--length", metavar="KM", help="The road's length.")] = 1.0,
) -> None:
    """Work out the dose and the cost of salt that lowers the freezing point.

    \b
    Example: roadgrid salt --depression 2 --water 10 --length 2000
    """
    import pandas as pd

    from roadgrid.road.salt import salt_dose

    dose = salt_dose(depression, water=water, salt=salt, price=price, width=width, length=length)
    print_table(pd.DataFrame([dose]))
