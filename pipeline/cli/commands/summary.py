import click

from .. import options, output


@click.command("summary")
@click.argument("results", metavar="RESULTS.zarr")
@options.substation
@options.scenario
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(results: str, substation: str | None, scenario: str | None, as_json: bool) -> None:
    """Print the headline figures and the worst substations."""
    import json

    from ...api.results import Results

    if as_json:
        click.echo(json.dumps(Results(results).summary(substation, scenario), indent=2))
    else:
        output.show_results(Results(results), substation, scenario)
