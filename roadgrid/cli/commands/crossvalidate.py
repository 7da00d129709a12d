"""roadgrid crossvalidate"""

from roadgrid.cli import grid_options, options
from roadgrid.cli.methods import chosen_methods
from roadgrid.cli.printing import print_table


def command(
    store: options.Store,
    variable: options.Variable,
    method: options.MethodName = None,
    start: options.Start = None,
    end: options.End = None,
    out: options.OutFile = None,
    delay: options.Delay = "0",
    settings: options.Settings = None,
    keep_flagged: options.KeepFlagged = False,
    terrain: grid_options.Terrain = None,
    length_scale: grid_options.LengthScale = None,
    height_scale: grid_options.HeightScale = None,
    land_scale: grid_options.LandScale = None,
    noise_ratio: grid_options.NoiseRatio = None,
) -> None:
    """Score the interpolated correction where there is no station, by leaving each out in turn.

    \b
    Example: roadgrid crossvalidate store.zarr --variable air_temperature --from 2024-01-29
    """
    from roadgrid.workflow.backtest import backtest_scores
    from roadgrid.workflow.cross_validation import cross_validate

    result = cross_validate(
        store,
        variable=variable,
        method=chosen_methods([method] if method else None, settings)[0],
        start=start,
        end=end,
        delay=delay,
        keep_flagged=keep_flagged,
        terrain=terrain,
        length_scale=length_scale,
        height_scale=height_scale,
        land_scale=land_scale,
        noise_ratio=noise_ratio,
        out=out,
    )
    print_table(backtest_scores(result).reset_index())
