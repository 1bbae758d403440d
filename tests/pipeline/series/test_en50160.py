"""EN 50160's verdicts, on feeders whose voltages are known in closed form."""

import numpy as np
import pytest
from support.series_cases import assert_same, load_kw, own_profiles, run_series

PATHS = [
    {},
    {"solver": "superlu"},
    {"phases": True, "assume_zero_sequence": True},
    {"phases": True, "assume_zero_sequence": True, "solver": "superlu"},
]


def at_level(nominal_kv, *loads_kw):
    """Return `own_profiles` with the same per-unit values at another nominal voltage."""
    tables, profiles = own_profiles(*loads_kw)
    for bus in tables["buses"]:
        bus["nominal_kv"] = nominal_kv
    for line in tables["lines"]:
        line["length_km"] *= (nominal_kv / 10) ** 2
    return tables, profiles


def with_voltages(steps, *runs):
    """Return the load that gives (first step, count, p.u.), and else a healthy voltage."""
    p_kw = np.full(steps, 100.0)
    for first, count, v_pu in runs:
        p_kw[first : first + count] = load_kw(v_pu)
    return p_kw


def verdicts(tmp_path, nominal_kv, cases, **keys):
    results = run_series(tmp_path, *at_level(nominal_kv, *cases), **keys)
    found = results.customers().sort_values("load_id").en50160_violation.tolist()
    buses = results.buses().query("bus_id != 'S'").drop_duplicates("bus_id").sort_values("bus_id")
    assert buses.en50160_violation.tolist() == found
    return found


@pytest.fixture(scope="module")
def weeks():
    """LV feeders over two weeks and a day, and whether each breaks EN 50160. 5% is 33.6 steps."""

    def dips(*runs):
        p_kw = np.full(15 * 96, 100.0)
        for first, count, kw in runs:
            p_kw[first : first + count] = kw
        return p_kw

    low = load_kw(0.89)
    cases = [
        (dips((10, 33, low)), False),
        (dips((10, 34, low)), True),
        (dips((672 - 33, 66, low)), False),
        (dips((680, 17, low), (1300, 17, low)), True),
        (dips((1400, 33, low)), False),
        (dips((1400, 34, low)), True),
        (dips((5, 1, load_kw(0.851))), False),
        (dips((5, 1, load_kw(0.849))), True),
        (dips((5, 1, -6000)), True),
    ]
    return at_level(0.69, *(p_kw for p_kw, _ in cases)), [verdict for _, verdict in cases]


def test_en50160_judges_each_week_with_any_number_of_workers(tmp_path, weeks, client):
    alone = run_series(tmp_path, *weeks[0])
    assert alone.customers().sort_values("load_id").en50160_violation.tolist() == weeks[1]
    assert alone.summary()["customers_violating_en50160"] == sum(weeks[1])
    split = run_series(tmp_path, *weeks[0], run={"client": client})
    assert_same(alone, split, atol=1e-12)
    assert alone.buses().min_voltage_time.equals(split.buses().min_voltage_time)


@pytest.mark.parametrize("keys", PATHS)
def test_mv_may_be_outside_ten_percent_for_one_percent_of_the_time(tmp_path, keys):
    cases = [
        ([(5, 2, 0.88)], False),
        ([(5, 3, 0.88)], True),
        ([(5, 2, 1.14)], False),
        ([(5, 2, 1.11), (50, 1, 0.89)], True),
        ([(5, 1, 1.151)], True),
        ([(5, 1, 0.849)], True),
    ]
    loads = [with_voltages(250, *runs) for runs, _ in cases]
    assert verdicts(tmp_path, 10, loads, minutes=10, **keys) == [yes for _, yes in cases]


@pytest.mark.parametrize(("nominal_kv", "keys"), [(0.4, PATHS[0]), (0.42, PATHS[2])])
def test_lv_is_judged_against_230_v(tmp_path, nominal_kv, keys):
    base_v = nominal_kv * 1000 / 3**0.5
    cases = [(9, 207.1, False), (9, 206.9, True), (1, 195.6, False), (1, 195.4, True)]
    cases += [(1, 252.9, False), (1, 253.1, True)]
    loads = [with_voltages(40, (5, count, volts / base_v)) for count, volts, _ in cases]
    assert verdicts(tmp_path, nominal_kv, loads, **keys) == [yes for *_, yes in cases]


@pytest.mark.parametrize("keys", PATHS)
def test_short_steps_are_judged_by_their_ten_minute_means(tmp_path, keys):
    """There are 40 means of five steps, of which two may be low."""
    cases = [
        ([(first, 1, 0.7) for first in range(0, 200, 5)], False),
        ([(10, 3, 0.7)], True),
        ([(8, 4, 0.7)], False),
        ([(10, 10, 0.89)], False),
        ([(10, 15, 0.89)], True),
        ([(10, 4, 1.12)], False),
        ([(10, 5, 1.101)], True),
    ]
    loads = [with_voltages(200, *runs) for runs, _ in cases]
    assert verdicts(tmp_path, 0.69, loads, minutes=2, **keys) == [yes for _, yes in cases]


def test_means_do_not_depend_on_chunks_or_workers(tmp_path, client):
    """A day of minutes has 144 means, of which seven may be low."""
    loads = [with_voltages(1440, *((200 * k, 10, 0.89) for k in range(n))) for n in (7, 8)]
    assert verdicts(tmp_path, 0.69, loads, minutes=1) == [False, True]
    assert verdicts(tmp_path, 0.69, loads, run={"client": client}) == [False, True]
