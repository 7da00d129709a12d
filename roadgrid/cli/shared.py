"""Flags that several commands share, so that one thing has one spelling."""

from typing import Any

from roadgrid.cli.commands import argument, flag, flags, parse_settings, take
from roadgrid.correct.methods import DEFAULT_METHOD, METHODS, as_method
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.options.correction import DecisionOptions, HistoryOptions
from roadgrid.options.model_files import SamplingOptions

_METHODS = ", ".join(METHODS)
_CLUSTER = (
    "Where the work runs: threads[:N], local[:N], a scheduler's address, or a TOML file with a [cluster]."
)

store = argument("store", "STORE")
variable = flag("--variable", "V", "The variable, such as air_temperature.", required=True)
method = flag("--method", "M", f"The correction method: {_METHODS}. Default: {DEFAULT_METHOD}.")
methods = flag("--method", "M", f"A correction method: {_METHODS}.", name="methods", multiple=True)
settings = flag(
    "--set", "[M.]KEY=VALUE", "A setting of every method, or of the method M.", name="settings", multiple=True
)
run = flag("--run", "TIME", "The time of the run, in UTC; the newest if left out.")
start = flag("--from", "TIME", "The time of the first run that is included, in UTC.", name="start")
end = flag("--to", "TIME", "The time of the last run that is included, in UTC.", name="end")
delay = flag("--delay", "DURATION", "The time from a run's start to its issue, like 4h; 0 if left out.")
stored_delay = flag(
    "--delay", "DURATION", "The time from a run's start to its issue; as issued, or 0, if left out."
)
first_guess = flags(HistoryOptions, "first_guess")
out_file = flag("--out", "FILE", "Write the result to this .csv or .nc file.")
out_folder = flag("--out", "DIR", "The folder to write to.", required=True)
keep_flagged = flag(
    "--keep-flagged", "", "Score against flagged observations too. No method learns from them."
)
terrain = flag("--terrain", "FILE", "A file with the height and the land fraction, on any grid.")
parameters = flags(SamplingOptions, "parameters")
#: The whole command runs with this cluster active.
on_cluster = flag("--cluster", "WHERE", _CLUSTER, name="workers")
#: The command passes this cluster on.
cluster = flag("--cluster", "WHERE", _CLUSTER)


def take_methods(given: dict[str, Any]) -> list[Any]:
    """The methods that --method, --set and the decision flags ask for; these are removed from `given`.

    A setting ``KEY=VALUE`` is for every method, and ``M.KEY=VALUE`` for one.
    """
    names = given.pop("methods", None) or [given.pop("method", None) or DEFAULT_METHOD]
    chosen: dict[str, dict[str, Any]] = {name: {} for name in names}
    for target, value in parse_settings(given.pop("settings", ())).items():
        owner, _, key = target.rpartition(".")
        if owner and owner not in chosen:
            raise InputError(
                f"--set {target} is not KEY=VALUE or M.KEY=VALUE, with M one of {join_names(chosen)}."
            )
        for name in [owner] if owner else chosen:
            chosen[name][key] = value
    methods = [as_method(name, values) for name, values in chosen.items()]
    if decision := take(given, DecisionOptions):
        from roadgrid.correct.decision import with_decision

        return [with_decision(each, **decision) for each in methods]
    return methods


def take_method(given: dict[str, Any]) -> Any:
    """The one method of a command that takes only one."""
    return take_methods(given)[0]
