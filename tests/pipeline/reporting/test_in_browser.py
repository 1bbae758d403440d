"""The report in headless Chromium, offline. Any message in its console fails a test."""

import pytest
from feederflow.pipeline import report
from support.browser import chromium
from support.report_cases import COLLAPSING, LINK, MARKUP, SCRIPT

RANKING = "#overview .searchable"


@pytest.fixture(scope="module")
def reader():
    with chromium() as opened:
        yield opened


def names(reader):
    return [row[0] for row in reader.rows(RANKING)]


def test_ids_stay_text_while_a_planner_sorts_searches_and_clicks(reader, results, tmp_path):
    reader.open(report(results, tmp_path / "r.html"))
    assert names(reader) == [COLLAPSING, MARKUP, LINK, "007", SCRIPT]
    assert len(reader.find('[data-kind="map"] .point')) == 10
    assert reader.each('[data-kind="substations"] .ytick') == [MARKUP, LINK]
    assert reader.each('[data-kind="postcodes"] .ytick')[0] == "0<br>0"
    hover = "Plotly.Fx.hover(document.querySelector('.plot'), [{curveNumber: 1, pointNumber: 1}])"
    reader.browser.execute_script(hover)
    assert reader.each(".hovertext .line") == ["0<br>0", "2 of 2 customers over the limit"]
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


def test_another_scenario_keeps_the_substation(reader, series, tmp_path):
    reader.open(report(series, tmp_path / "r.html"), "0-0")
    reader.find("#scenario option")[1].click()
    reader.wait_for("1-0")
    lowest = f"{series.summary(scenario='electrified')['min_voltage_pu']:.4f} p.u."
    assert lowest in reader.each("#detail .tile b")
    assert len(reader.find('#detail [data-kind$="duration"] .js-line')) == 4
    reader.find("#detail a")[0].click()
    reader.wait_for("1-")
    assert lowest in reader.rows(RANKING)[0]
