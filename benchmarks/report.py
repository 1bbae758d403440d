"""Times the report of the synthetic country and of one substation, and checks their sizes."""

from .harness import Bench, Command, feederflow, parser, run, size

MOST_MB = 10


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--buses", type=size, default=24_000_000, help="size of the country")
    options = arguments.parse_args()
    bench, buses = Bench("report", options), options.buses
    grid = bench.prepared(
        f"synth-{buses}.zarr", lambda path: run(feederflow("synth", "--buses", buses, path))
    )
    results = bench.prepared(f"solved-{buses}.zarr", lambda to: run(feederflow("solve", grid, to)))
    for job, flags in (("report", []), ("report of one substation", ["--substation", "S001"])):
        out = bench.work / f"{job.replace(' ', '-')}.html"
        command = Command("feederflow", feederflow("report", results, out, *flags), out)
        notes = bench.compare(job, buses, [command])["feederflow"].notes
        megabytes = out.stat().st_size / 1e6
        notes |= {"MB": megabytes, "networks": out.read_bytes().count(b' id="network-')}
        assert megabytes < MOST_MB, f"{out} takes {megabytes:.1f} MB"
    bench.finish()


if __name__ == "__main__":
    main()
