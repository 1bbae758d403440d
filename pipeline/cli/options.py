"""Options that several commands share."""

import re
from collections.abc import Callable
from typing import Any

import click

from ..flow.settings import SOLVER_NAMES, Limits

Decorator = Callable[[Any], Any]


def together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


class Count(click.ParamType):
    """A number such as 24M, 2.4M or 500k."""

    name = "count"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        found = re.fullmatch(r"(\d+\.?\d*(?:e\d)?)([km]?)", str(value).lower().replace("_", ""))
        if not found:
            self.fail(f"{value!r} is no count. Write it as in 50000, 500k or 24M.", param, ctx)
        return round(float(found[1]) * {"": 1, "k": 1e3, "m": 1e6}[found[2]])


overwrite = click.option("--overwrite", is_flag=True, help="Replace a store that exists.")
quiet = click.option(
    "--quiet", "progress", is_flag=True, flag_value=False, default=True, help="Show no progress."
)
scope = together(
    click.option("--substation", metavar="ID", help="Read this substation only."),
    click.option("--feeder", metavar="ID", help="Choose an MV feeder, by its first branch."),
    click.option("--transformer", metavar="ID", help="Choose an MV/LV transformer's grid."),
)
mapping = click.option("--mapping", metavar="FILE.toml", help="Your own sheets, columns and units.")
scenario = click.option("--scenario", metavar="NAME", help="Read this scenario only.")


def _start_early(context: click.Context, _option: Any, workers: int | None) -> int | None:
    """Local workers take longer to get ready than all else, so they begin as soon as asked for."""
    if workers is not None and not context.resilient_parsing:
        from ...cluster_configs.worker_processes import head_start

        context.find_root().with_resource(head_start())
    return workers


#: These become the keywords of `RunOptions`.
running = together(
    click.option(
        "--workers",
        type=click.IntRange(1),
        callback=_start_early,
        help="Processes of a local Dask cluster.",
    ),
    click.option("--cluster", metavar="PROFILE", help="Name or path of a cluster profile."),
    click.option("--scheduler", metavar="ADDRESS", help="Dask scheduler that is running already."),
    click.option("--resume", is_flag=True, help="Finish a run that was cut off."),
    click.option("--previous", metavar="OLD.zarr", help="Take unchanged substations from these."),
    overwrite,
    quiet,
)

phases = together(
    click.option("--phases", is_flag=True, help="Solve three phases and the neutral."),
    click.option(
        "--assume-zero-sequence", is_flag=True, help="Fill missing data with stated defaults."
    ),
)

solver = together(
    click.option(
        "--solver", type=click.Choice(SOLVER_NAMES), help="[default: petsc if it is installed]"
    ),
    click.option("--petsc-options", default="", help="Such as '-ksp_type gmres -pc_type ilu'."),
)


_LIMITS = {
    "drop_percent": ("--drop-limit", "Percent from the substation's busbar."),
    "lv_drop_percent": ("--lv-drop-limit", "Percent from the transformer's LV side."),
    "overvoltage_pu": ("--overvoltage-limit", "Highest voltage at a customer, in p.u."),
    "loading_percent": ("--loading-limit", "Percent of a branch's rating."),
}

limits = together(
    *(
        click.option(
            flag, name, type=float, default=getattr(Limits(), name), show_default=True, help=text
        )
        for name, (flag, text) in _LIMITS.items()
    )
)


def study_limit(name: str) -> Decorator:
    """Return the option that replaces one limit of a study. Those given arrive as `limits`."""

    def gather(context: click.Context, _: click.Parameter, value: float | None) -> None:
        if value is not None:
            context.params.setdefault("limits", {})[name] = value

    flag, text = _LIMITS[name]
    text += f"  [default: the study's, or {getattr(Limits(), name):g}]"
    return click.option(flag, name, type=float, callback=gather, expose_value=False, help=text)


#: All that the command of an analysis shares with the others: the arguments of `run_analysis`.
analysis = together(
    click.argument("source", metavar="GRID.zarr|SOURCE|STUDY.toml"),
    click.argument("results", metavar="RESULTS.zarr"),
    click.option(
        "--scenario", metavar="NAME", help="One of the study's, high-feed-in or high-load."
    ),
    mapping,
    *map(study_limit, _LIMITS),
    running,
)


def pop_limits(options: dict[str, Any]) -> Limits:
    return Limits(**{name: options.pop(name) for name in vars(Limits())})
