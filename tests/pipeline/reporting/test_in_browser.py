"""The report in headless Chromium, offline. Any message in its console fails a test."""

import tomllib
from itertools import combinations
from urllib.parse import parse_qs

import pytest
from feederflow.pipeline import report, study
from support.browser import chromium
from support.report_cases import COLLAPSING, EXAMPLES, LINK, MARKUP, SCRIPT

RANKING = "#overview .searchable"
# The codes by which WebDriver names these keys
BACKSPACE, ENTER = "\ue003", "\ue007"
NAMES = ("region", "series", "town")


@pytest.fixture(scope="module")
def reader():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """The example, with a limit so low that some branches are over it for some hours."""
    folder = EXAMPLES / "time_series"
    keys = tomllib.loads((folder / "study.toml").read_text())
    keys |= {name: str(folder / keys[name]) for name in ("grid", "profiles")}
    keys["limits"] = {"loading_percent": 40}
    return study(keys, tmp_path_factory.mktemp("strict") / "r.zarr")


@pytest.fixture(scope="module")
def files(results, series, growing_town, tmp_path_factory):
    folder, each = tmp_path_factory.mktemp("reports"), (results, series, growing_town)
    return {name: report(r, folder / f"{name}.html") for name, r in zip(NAMES, each, strict=True)}


@pytest.fixture
def visit(reader, files):
    """Go to a page, loading the file only if another is open."""

    def go(name, page="0-", **address):
        if reader.browser.current_url.startswith(files[name].as_uri()):
            reader.run("location.hash = new URLSearchParams(arguments[0])", address)
            reader.run("")
            reader.wait_for(page)
        else:
            reader.open(files[name], page, **address)

    return go


def tables(reader, page="#detail"):
    """Return each table's rows and its remark, by its title."""
    cells = "[...e.querySelectorAll('tr')].map(r => [...r.cells].map(c => c.textContent))"
    script = f"[e.querySelector('h3').textContent, {cells}, e.lastElementChild.textContent]"
    return {
        title: ([dict(zip(head, row, strict=True)) for row in rows], remark)
        for title, (head, *rows), remark in reader.each(f"{page} .card:has(h3 ~ .scroll)", script)
    }


def pointer(reader, element, x=0, y=0):
    from selenium.webdriver import ActionChains

    reader.run("arguments[0].scrollIntoView({block: 'center'})", element)
    return ActionChains(reader.browser, 0).move_to_element_with_offset(element, x, y)


def names(reader):
    return [row[0] for row in reader.rows(RANKING)]


def test_ids_stay_text_while_a_planner_sorts_searches_and_clicks(reader, visit):
    visit("region")
    assert names(reader) == [COLLAPSING, MARKUP, LINK, "007", SCRIPT]
    assert len(reader.find('[data-kind="map"] .point')) == 10
    assert reader.each('[data-kind="substations"] .ytick') == [MARKUP, LINK]
    assert reader.each('[data-kind="postcodes"] .ytick')[0] == "0<br>0"
    hover = "Plotly.Fx.hover(document.querySelector('.plot'), [{curveNumber: 1, pointNumber: 1}])"
    reader.browser.execute_script(hover)
    assert reader.each(".hovertext .line") == [
        "0<br>0",
        "2 of 2 customers over the limit",
        f"Substation {MARKUP}",
    ]
    assert not reader.find(".mine, svg a")

    heading = next(th for th in reader.find(f"{RANKING} th") if th.text == "Losses")
    heading.click()
    assert names(reader) == [LINK, MARKUP, "007", SCRIPT, COLLAPSING]
    heading.click()
    assert names(reader) == [SCRIPT, "007", MARKUP, LINK, COLLAPSING]
    reader.find(f"{RANKING} input")[0].send_keys("<A HREF")
    assert names(reader) == [LINK]

    reader.find(f"{RANKING} tr:not([hidden]) a")[0].click()
    reader.wait_for("0-2")
    assert reader.each("#detail h2")[0] == f"Substation {LINK}"
    assert reader.each("#detail .legendtext")[-1] == f"Route to the lowest, bus {LINK} end"
    assert reader.rows("#detail")[0][:2] == [f"{LINK} cable", "line"]
    assert not reader.find(".mine, svg a")

    reader.browser.back()
    reader.wait_for("0-")
    assert names(reader) == [LINK]
    assert reader.browser.execute_script("return performance.getEntriesByType('resource')") == []
    reader.find(f"{RANKING} input")[0].send_keys(BACKSPACE * 7)


def test_a_dot_and_an_extreme_lead_to_their_substation(reader, visit):
    visit("region")
    reader.run("Plotly.Fx.unhover(document.querySelector('.plot'))")
    dot = reader.find('[data-kind="map"] .xy .trace:nth-child(2) .point')[1]
    pointer(reader, dot).pause(0.1).move_by_offset(1, 0).click().perform()
    reader.wait_for("0-3")
    assert reader.each("#detail h2")[0] == f"Substation {MARKUP}"
    visit("region")
    places = [f"bus {LINK} end in {LINK}", "bus 007 bar in 007", f"line {LINK} cable in {LINK}"]
    assert reader.each("#overview .tile a") == places
    reader.find("#overview .tile a")[2].click()
    reader.wait_for("0-2")
    assert reader.each(".network output")[0].startswith(f"line {LINK} cable: from {LINK} bar to")


def test_a_share_is_of_the_customers_that_were_solved(reader, visit):
    visit("region")
    assert reader.each("#overview .tile small")[0] == "of 5 solved customers (60.0%); 2 not solved"


def test_addresses_hold_ids(reader, visit):
    visit("region")
    links = reader.each(f"{RANKING} a", "[e.textContent, e.getAttribute('href')]")
    assert len(links) == 5
    for name, address in links:
        assert parse_qs(address[1:]) == {"scenario": ["base"], "substation": [name]}
    visit("region", "0-1", substation=SCRIPT)
    assert reader.each("#detail h2")[0] == f"Substation {SCRIPT}"
    visit("region", substation="gone")
    assert reader.find("#trouble")[0].text == "This report has no page for substation gone."


def test_the_focus_follows_to_a_page_and_back(reader, visit):
    visit("region")
    link = reader.find(f"{RANKING} a[href$='=007']")[0]
    link.send_keys(ENTER)
    reader.wait_for("0-0")
    assert reader.browser.switch_to.active_element.text == "Substation 007"
    reader.find("#back")[0].send_keys(ENTER)
    reader.wait_for("0-")
    assert reader.browser.switch_to.active_element == link


def test_print_keeps_the_colour_scale_on_the_paper(reader, visit):
    visit("region")
    with reader.device(680, "print"):
        (scale,) = reader.boxes('[data-kind="map"] .colorbar')
        (card,) = reader.boxes('[data-kind="map"]')
        assert card[0] + 500 < scale[0] < scale[2] <= card[2] <= 680
        assert max(right for _, _, right, _ in reader.boxes("#overview table")) <= 680


def test_nothing_of_the_maps_overprints_on_a_phone(reader, visit):
    visit("region")
    with reader.device(400):
        reader.run("dispatchEvent(new Event('resize'))")
        reader.run("")
        parts = (".annotation-text", ".nsewdrag", ".colorbar", ".legend")
        boxes = [box for part in parts for box in reader.boxes(f'[data-kind="map"] {part}')]
        assert len(boxes) == 6
        assert reader.run("return document.documentElement.scrollWidth") <= 400
        assert all(0 <= left < right <= 400 for left, _, right, _ in boxes)
        for one, other in combinations(boxes, 2):
            assert min(one[3], other[3]) - max(one[1], other[1]) < 1


def test_another_scenario_keeps_the_substation(reader, visit, series):
    visit("series", "0-0", substation="village")
    reader.find("#scenario option")[1].click()
    reader.wait_for("1-0")
    lowest = f"{series.summary(scenario='electrified')['min_voltage_pu']:.4f} p.u."
    assert lowest in reader.each("#detail .tile b")
    assert len(reader.find('#detail [data-kind$="duration"] .js-line')) == 4
    reader.find("#back")[0].click()
    reader.wait_for("1-")
    assert lowest in reader.rows(RANKING)[0]


def test_each_extreme_of_a_series_has_its_own_time(reader, visit, series):
    visit("series", "1-0", scenario="electrified", substation="village")
    buses = series.buses(scenario="electrified").set_index("bus_id")
    customers = series.customers(scenario="electrified").set_index("load_id")
    rows, _ = tables(reader)["Customers with the largest drop"]
    for row in rows:
        lowest = f"{buses.min_voltage_time[row['Bus']]:%Y-%m-%d %H:%M}"
        assert row["When its voltage is lowest"].startswith(lowest)
        largest = f"{customers.max_drop_time[row['Customer']]:%Y-%m-%d %H:%M}"
        assert row["When its drop is largest"].startswith(largest)
    bus = buses.max_voltage_pu.idxmax()
    highest = f"bus {bus}, at {buses.max_voltage_time[bus]:%Y-%m-%d %H:%M}"
    assert reader.each("#detail .tile a")[1].startswith(highest)


def test_a_series_lists_its_violators_and_longest_overloads(reader, visit, series):
    outside = series.customers(scenario="electrified").query("en50160_violation")
    overloaded = series.branches(scenario="electrified").query("overload_h > 0")
    hours = [f"{h:g}" for h in sorted(overloaded["overload_h"], reverse=True)]
    assert len(outside) and len(hours)
    for page, address in (("#detail", {"substation": "village"}), ("#overview", {})):
        visit("series", "1-" + "0" * len(address), scenario="electrified", **address)
        found = tables(reader, page)
        rows, _ = found["Customers outside EN 50160"]
        assert {row["Customer"] for row in rows} == set(outside["load_id"])
        rows, _ = found["Longest overloads"]
        assert [f"{float(row['Time overloaded'].split()[0]):g}" for row in rows] == hours


def test_failed_rows_are_marked_and_win_ties_and_tables_say_what_they_lack(
    reader, visit, growing_town
):
    visit("town", "0-0", substation="town")
    found, branches = tables(reader), growing_town.branches(scenario="surge")
    rows, _ = found["Branches that overload first"]
    assert [(row["Branch"], row["Load flow"]) for row in rows] == [
        ("heavy 1", "failed"),
        ("heavy 2", "failed"),
        ("usual 1", "conditional"),
        ("heavy", "failed"),  # By the power behind it, 506 kW in 2034
        ("usual 2", "conditional"),
    ]
    rows, remark = found["Most loaded branches"]
    solved = branches.query("status in ('ok', 'conditional')")
    assert remark.startswith(f"The first 10 of {len(solved)}.")
    assert rows[0]["Load flow"] == "conditional"
    rows, _ = found["Counts by year"]
    counts = growing_town.years(scenario="surge")["overloaded_branches"]
    assert [int(row["Overloaded branches"]) for row in rows] == counts.tolist()
    visit("town")
    assert reader.rows(RANKING)[0][:5] == ["town", "partly failed, conditional", "3", "1", "2"]
    assert reader.each("#overview .tile small")[0].startswith("of 2 solved customers")


def colour_at_centre(reader):
    script = """const {canvas} = networkCard.view;
        const copy = new OffscreenCanvas(1, 1).getContext("2d");
        copy.drawImage(canvas, -Math.round(canvas.width / 2), -Math.round(canvas.height / 2));
        return [...copy.getImageData(0, 0, 1, 1).data]"""
    return "#{:02x}{:02x}{:02x}".format(*reader.run(script))


def test_the_network_is_searched_coloured_and_moved(reader, visit, growing_town):
    visit("town", "1-0", scenario="calm & cut", substation="town")
    branches = growing_town.branches(scenario="calm & cut").query("kind == 'line'")
    loading = branches.set_index("branch_id")["loading_percent"]["heavy 2"]
    reader.find(".network input")[0].send_keys("heavy 2")
    assert reader.each(".matches button") == ["bus heavy 2", "line heavy 2"]
    reader.find(".matches button")[1].click()
    (told,) = reader.each(".network output")
    assert told.startswith(f"line heavy 2: from heavy 1 to heavy 2, loading {loading:.1f}%")
    assert loading > 100
    assert colour_at_centre(reader) == "#c1121f"
    reader.find(".network option")[1].click()
    assert 0.9 < float(told.split()[-2]) < 0.95
    assert colour_at_centre(reader) == "#e69f00"
    assert "0.9 to 0.95 p.u." in reader.each(".shades span")

    (canvas,) = reader.find("canvas")
    pointer(reader, canvas).click_and_hold().move_by_offset(40, 90).release().perform()
    assert colour_at_centre(reader) == "#000000"
    pointer(reader, canvas, 41, 90).perform()
    assert reader.find(".tip")[0].text == told

    # The scenario has taken this cable out of service.
    visit("town", "1-0", scenario="calm & cut", substation="town", kind="line", find="usual 1")
    (told,) = reader.each(".network output")
    assert told.startswith("line usual 1: from usual 0 to usual 1, open")
    assert colour_at_centre(reader) == "#ffffff"
