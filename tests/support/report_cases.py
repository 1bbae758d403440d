"""Small results with a bit of everything that a report has to show."""

import base64
import gzip
import html
import json
import re
from itertools import pairwise
from pathlib import Path

from feederflow.pipeline import solve

from support.grids import line
from support.study_grids import stored

EXAMPLES = Path(__file__).parents[2] / "examples"
# Ids as a user might have them, none of which may be taken for markup.
MARKUP = '<b class="mine">A & B</b>'
SCRIPT = "</script><!-- {{ 7 }}"
LINK = "<a href='#x'>$x$ %{y} &amp;</a>"
COLLAPSING = "<i class='mine'>weak</i>"


def region(places=True, postcodes=True):
    """Substations with a feeder of 2 + 1j ohm at 10 kV. Two drop over 9%, and one collapses."""
    tables = {"buses": [], "sources": [], "lines": [], "loads": []}
    loads_kw = {MARKUP: 5000, SCRIPT: 100, LINK: 6000, COLLAPSING: 90_000, "007": 1000}
    for k, (name, p_kw) in enumerate(loads_kw.items()):
        place = {"longitude": 5 + k / 10, "latitude": 52 + k % 2 / 10} if places else {}
        code = {"postcode": f"{k}<br>{k}"} if postcodes else {}
        tables["buses"] += [
            {"bus_id": f"{name} bar", "nominal_kv": 10},
            {"bus_id": f"{name} end", "nominal_kv": 10, **place, **code},
        ]
        tables["sources"].append({"source_id": name, "bus_id": f"{name} bar"})
        ends = f"{name} bar", f"{name} end"
        tables["lines"].append(line(f"{name} cable", *ends, km=10, rating_a=350))
        customers = 2 if name == MARKUP else 1
        tables["loads"] += [
            {"load_id": f"{name} {n}", "bus_id": f"{name} end", "p_kw": p_kw / customers}
            for n in range(customers)
        ]
    tables["buses"].append({"bus_id": "island", "nominal_kv": 10})
    tables["switches"] = [
        {"switch_id": "open", "from_bus": "007 end", "to_bus": "island", "closed": False}
    ]
    tables["loads"].append({"load_id": "cut off", "bus_id": "island", "p_kw": 1})
    return tables


def town(places=True):
    """Three LV grids behind an HV/MV transformer, of which "heavy" collapses at 3 times its load.

    Each has a street of three cables. The last of "light" is open, and "heavy" has a route.
    """

    def bus(name, kv, east, north):
        place = {"longitude": 5 + east / 1000, "latitude": 52 + north / 1000} if places else {}
        return {"bus_id": name, "nominal_kv": kv, **place}

    def transformer(name, high, low, hv_kv, lv_kv, kva):
        plate = {"rating_kva": kva, "hv_kv": hv_kv, "lv_kv": lv_kv, "uk_percent": 4}
        ends = {"hv_bus": high, "lv_bus": low}
        return {"transformer_id": name, **ends, **plate, "load_loss_kw": kva / 100}

    tables = {
        "buses": [bus("hv", 50, -2, 0), bus("bar", 10, 0, 0), bus("joint", 10, 2, 0)],
        "sources": [{"source_id": "town", "bus_id": "hv"}],
        "transformers": [transformer("main", "hv", "bar", 50, 10, 10_000)],
        "lines": [line("trunk 1", "bar", "joint", rating_a=300)],
        "loads": [],
    }
    tables["buses"].append(bus("fork", 10, 4, 0))
    tables["lines"].append(line("trunk 2", "fork", "joint", rating_a=200))
    for north, (name, p_kw) in enumerate({"light": 5, "usual": 12, "heavy": 100}.items(), -1):
        street = [f"{name} {n}" for n in range(4)]
        tables["buses"].append(bus(name, 10, 7, 3 * north))
        tables["buses"] += [bus(own, 0.4, 8 + 2 * n, 3 * north) for n, own in enumerate(street)]
        tables["transformers"].append(transformer(name, name, street[0], 10, 0.4, 400))
        tables["lines"].append(line(f"to {name}", "fork", name, rating_a=200))
        tables["lines"] += [
            line(end, start, end, km=0.3, rating_a=140) for start, end in pairwise(street)
        ]
        tables["loads"].append({"load_id": f"{name} house", "bus_id": street[2], "p_kw": p_kw})
    lines = {row["line_id"]: row for row in tables["lines"]}
    lines["light 3"]["to_closed"] = False
    lines["to heavy"]["route_wkt"] = "LINESTRING (5.007 52.003, 5.004 52.003, 5.004 52)"
    return tables


def networks(path):
    """Return the packed networks by their page."""
    found = re.findall(r'id="network-([\d-]+)">(.*?)</script>', path.read_text("utf-8"))
    return {page: json.loads(gzip.decompress(base64.b64decode(text))) for page, text in found}


def solved(folder, tables, **options):
    return solve(stored(tables, folder / "grid.zarr"), folder / "results.zarr", **options)


def pages(path):
    """Return the first overview with all above it, and the packed pages by their address."""
    text = path.read_text("utf-8")
    packed = re.findall(r'<script type="text/plain" id="page-([\d-]+)">(.*?)</script>', text)
    unpacked = {name: gzip.decompress(base64.b64decode(body)).decode() for name, body in packed}
    return {"0-": text[text.index("<body") : text.index("</main>")]} | unpacked


def words(page):
    page = re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def figures(page):
    found = re.findall(r'data-kind="(.*?)".*?application/json">(.*?)</script>', page, re.DOTALL)
    return {kind: json.loads(spec) for kind, spec in found}
