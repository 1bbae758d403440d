"""Profiles as people save them: times, daylight saving, several files, and mistakes."""

import warnings
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from feederflow import pipeline
from feederflow.data_schemas.errors import InputError
from feederflow.pipeline.series.profiles import read_profiles
from support.grids import feeders, write_csv

AMSTERDAM = ZoneInfo("Europe/Amsterdam")


def frame(start="2025-01-01", steps=120, freq="15min", tz="Europe/Amsterdam"):
    time = pd.date_range(start, periods=steps, freq=freq, tz=tz)
    return pd.DataFrame({"time": time, "home": np.arange(steps) / 8})


def seconds(table):
    return [moment.timestamp() for moment in table.time]


def bare(table):
    return table.assign(time=table.time.dt.tz_localize(None))


def date_numbers(table, zero="1899-12-30"):
    return table.assign(time=(bare(table).time - pd.Timestamp(zero)) / pd.Timedelta(days=1))


def read(tmp_path, *tables, **options):
    paths = [tmp_path / f"{number}.csv" for number in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        path.write_text(table if isinstance(table, str) else table.to_csv(index=False))
    return read_profiles(paths, ["home", "pv"], **options)


SAVED = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "dutch.csv": lambda table, path: bare(table).to_csv(
        path, index=False, sep=";", decimal=",", date_format="%-d-%-m-%Y %-H:%M"
    ),
    "us.csv": lambda table, path: bare(table).to_csv(
        path, index=False, encoding="utf-8-sig", date_format="%-m/%-d/%Y %-I:%M %p"
    ),
    "german.csv": lambda table, path: bare(table).to_csv(path, date_format="%d.%m.%Y %H:%M"),
    "capitals.csv": lambda table, path: table.rename(columns=str.upper).to_csv(path),
    "shuffled.csv": lambda table, path: table.sample(frac=1, random_state=0).to_csv(path),
    "utc.csv": lambda table, path: table.assign(time=table.time.dt.tz_convert("UTC")).to_csv(
        path, date_format="%Y-%m-%dT%H:%M:%SZ"
    ),
    "words.csv": lambda table, path: bare(table).to_csv(path, date_format="%d %b %Y %H:%M"),
    "offset.csv": lambda table, path: table.to_csv(path, date_format="%B %-d, %Y %-I:%M %p %z"),
    "numbers.csv": lambda table, path: date_numbers(table).round(5).to_csv(path),
    "numbers-nl.csv": lambda table, path: (
        date_numbers(table).round(4).to_csv(path, sep=";", decimal=",")
    ),
    "numbers.xlsx": lambda table, path: date_numbers(table).to_excel(path),
    "1904.xlsx": lambda table, path: date_numbers(table, "1904-01-01").to_excel(
        path, engine="xlsxwriter", engine_kwargs={"options": {"date_1904": True}}
    ),
    "percent.csv": lambda table, path: table.assign(home=table.home.map("{:.1%}".format)).to_csv(
        path
    ),
    "percent.xlsx": lambda table, path: bare(table).to_excel(
        path,
        engine="xlsxwriter",
        engine_kwargs={"options": {"default_format_properties": {"num_format": 10}}},
    ),
    "parquet": lambda table, path: table.to_parquet(path),
    "index.parquet": lambda table, path: bare(table).set_index("time").to_parquet(path),
    "xlsx": lambda table, path: bare(table).to_excel(path, index=False, engine="xlsxwriter"),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_profiles(tmp_path, way):
    table, path = frame(), tmp_path / f"profiles.{way}"
    SAVED[way](table, path)
    profiles = read_profiles([path], ["home"], AMSTERDAM)
    assert profiles.time_s.tolist() == seconds(table)
    assert profiles.values["home"].tolist() == table.home.tolist()
    assert (profiles.interval_s, profiles.notes) == (900, [])


@pytest.mark.parametrize("freq", ["15min", "1h"])
@pytest.mark.parametrize(("day", "word"), [("2025-03-30", "missing"), ("2025-10-26", "repeated")])
def test_daylight_saving_shifts_no_value(tmp_path, day, word, freq):
    table = frame(day, 24, freq)
    for profiles in (read(tmp_path, table), read(tmp_path, bare(table), zone=AMSTERDAM)):
        assert (profiles.time_s.tolist(), profiles.notes) == (seconds(table), [])
        assert profiles.values["home"].tolist() == table.home.tolist()
    as_written = read(tmp_path, bare(table))
    assert as_written.time_s.tolist() == seconds(bare(table))
    assert as_written.values["home"].tolist() == table.home.tolist()
    [note] = as_written.notes
    assert word in note
    assert f"{day}T02:00" in note


@pytest.mark.parametrize("freq", ["15min", "1h"])
@pytest.mark.parametrize("zone", [AMSTERDAM, None])
def test_newest_first_does_not_swap_the_repeated_hours(tmp_path, freq, zone):
    table = bare(frame("2025-10-26", 24, freq))
    assert read(tmp_path, table[::-1], zone=zone).values["home"].tolist() == table.home.tolist()


@pytest.mark.parametrize("offset", ["", "Z", "+01:00"])
def test_a_day_may_end_at_24_00(tmp_path, offset):
    ends = ["2025-01-31T23:00", "2025-01-31T24:00", "2025-02-01T01:00"]
    profiles = read(tmp_path, "time,home\n" + "".join(f"{end}{offset},1\n" for end in ends))
    assert np.diff(profiles.time_s).tolist() == [3600, 3600]


def test_an_hour_left_out_of_the_autumn_is_reported(tmp_path):
    table = frame("2025-10-26", 24)
    once = bare(table).drop_duplicates("time")
    profiles = read(tmp_path, once, zone=AMSTERDAM)
    assert profiles.time_s.tolist() == seconds(table.loc[once.index])
    assert "1 h from" in profiles.notes[0]


def test_files_are_matched_by_absolute_time(tmp_path):
    home = frame("2025-10-26", 24)
    sun = frame("2025-10-25", 200, tz="UTC").rename(columns={"home": "pv"})
    profiles = read(tmp_path, home, sun, start=datetime(2025, 10, 26, 1))
    assert profiles.time_s.tolist() == seconds(home)[4:]
    assert profiles.values["pv"].tolist() == sun.set_index("time").pv[home.time[4:]].tolist()
    with pytest.raises(InputError, match=r"no row for 2025-10-26T01:00:00Z, which is row 14"):
        read(tmp_path, home, sun.drop(100))


@pytest.mark.parametrize(
    ("text", "order"),
    [
        *((f"24{mark}2025 01:00", None) for mark in (" Mar ", "-mrt-", ". März ", " mars ", "MAR")),
        ("24-Mar-25 1:00 AM", None),
        ("2025-Mar-24, 01:00:00.000", None),
        ("45740.0416666667", None),
        ("3/24/25 1:00", "month-first"),
        ("03.24.2025 01:00", "month-first"),
        ("2025-03-24 01:00", "day-first"),
    ],
)
def test_one_moment_in_many_spellings(tmp_path, text, order):
    profiles = read(tmp_path, f'time,home\n"{text}",1', date_order=order)
    assert profiles.time_s.tolist() == [pd.Timestamp("2025-03-24 01:00Z").timestamp()]


FIRSTS = "time,home\n" + "".join(f"01/{number:02}/2025,{number}\n" for number in range(1, 13))


@pytest.mark.parametrize(
    ("order", "freq", "hours"), [("day-first", "MS", 730), ("month-first", "D", 24)]
)
def test_twelve_months_or_twelve_days_are_as_the_study_says(tmp_path, order, freq, hours):
    profiles = read(tmp_path, FIRSTS, date_order=order)
    assert profiles.time_s.tolist() == seconds(frame(steps=12, freq=freq, tz="UTC"))
    assert profiles.interval_s == hours * 3600
    assert len(profiles.notes) == (freq == "MS")


def test_whole_days_that_could_each_stand_for_a_month_are_remarked_or_asked(tmp_path):
    def saved(days):
        table = frame("2025-03-01", 24 * days, "1h", "UTC")
        return table.to_csv(index=False, date_format="%d/%m/%Y %H:%M")

    week = read(tmp_path, saved(7))
    assert week.time_s.tolist() == seconds(frame("2025-03-01", 24 * 7, "1h", "UTC"))
    assert "read as 7 days in a row" in week.notes[0]
    assert read(tmp_path, saved(7), date_order="day-first").notes == []
    assert read(tmp_path, saved(13)).notes == []
    with pytest.raises(InputError, match="Set date_order"):
        read(tmp_path, saved(12))


HEAD = "time,home\n2025-03-30T01:30,1\n2025-03-30T01:45,1\n"


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (HEAD + "soon,1", "row 4, column time: 'soon' is not a time", {}),
        (HEAD + ",1", "row 4, column time: '' is not a time", {}),
        (HEAD + "2025-03-30T01:45,2", "row 4.*time of an earlier row", {}),
        (HEAD + "2025-03-30T02:00,1\n2025-03-30T02:20,1", "row 5.*20 minutes after", {}),
        (HEAD + "2025-03-30T02:00Z,1", "row 2.*has no offset", {}),
        (HEAD + "2025-03-30T02:00,1", "row 4.*does not exist in Europe", {"zone": AMSTERDAM}),
        (HEAD + "2025-03-30T02:00,", "row 4, column home: is empty", {}),
        (HEAD + "2025-03-30T02:00,high", "row 4, column home: 'high' is not a number", {}),
        (HEAD + "2025-03-30T02:00,inf", "row 4, column home.*is not a number", {}),
        (HEAD, "has no row between", {"start": datetime(2026, 1, 1)}),
        ("time,home\n2025-01-01T01:00+01:00,1\n2025-01-01T00:00Z,1", "earlier row", {}),
        ("time,home\n2/3/2025 0:00,1\n2/3/2025 1:00,1", "day or the month first", {}),
        (FIRSTS, "row 3.*1 February 2025 or 2 January 2025. Set date_order", {}),
        ("time,home\n24/03/25 1:00,1", "is not clear. Set date_order", {}),
        ("time,home\n13/1/2025,1\n1/14/2025,1", "row 3.*is not clear", {}),
        ("time,home\n13/1/2025,1", "not a time in the order", {"date_order": "month-first"}),
        ("time,home\n1 jui 2025,1", "is not a time", {}),
        ("time,home\n0,1\n1,1", "'0' is not a time", {}),
        ("time,home,Home\n2025-01-01,1,2", "both column 2 and column 3", {}),
        ("time,home,time\n2025-01-01,1,2", "both column 1 and column 3", {}),
        ("when,home\n2025-01-01,1", "no column `time`", {}),
        ("time,home\n", "has no rows", {}),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message, options):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


@pytest.fixture
def study(tmp_path):
    tables = feeders(100, 200)
    tables["loads"][0]["profile"] = "home"
    frame().to_csv(tmp_path / "profiles.csv")
    return {"grid": write_csv(tmp_path / "grid", tables), "profiles": tmp_path / "profiles.csv"}


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"default_load_profile": "homes"}, "no column 'homes'.*Write 'home'"),
        ({"keep": "sup"}, "series.keep: 'sup' is not a substation"),
        ({"timezone": "Europe/Amsterdamm"}, "series.timezone.*Write 'Europe/Amsterdam'"),
        ({"timezone": "../../x"}, "series.timezone"),
        ({"date_order": "dayfirst"}, "series.date_order.*Write 'day-first'"),
        ({"start": "monday"}, "series.start: 'monday' is not a time"),
    ],
)
def test_a_mistake_in_the_study_stops_it_before_any_work(tmp_path, study, series, message):
    with pytest.raises(InputError, match=message):
        pipeline.study(study | {"series": series}, tmp_path / "results.zarr")
    assert not (tmp_path / "results.zarr").exists()


def test_an_unknown_profile_is_named_with_a_load_that_has_it(tmp_path, study):
    frame().rename(columns={"home": "house"}).to_csv(study["profiles"])
    with pytest.raises(InputError, match="no column 'home', which is the profile of load 'C0'"):
        pipeline.study(study, tmp_path / "results.zarr")


def test_the_study_gives_the_order_of_day_and_month(tmp_path, study):
    study["profiles"].write_text(FIRSTS)
    study["series"] = {"date_order": "day-first"}
    with pytest.warns(UserWarning, match="a row for each month"):
        summary = pipeline.study(study, tmp_path / "results.zarr").summary()
    assert summary["settings"]["series"]["last_time"] == "2025-12-01T00:00:00"
    assert summary["max_steps"] == 12


def test_a_window_and_a_default_profile(tmp_path, study):
    series = {
        "start": "2025-01-01T01:00",
        "end": "2025-01-01T02:00",
        "default_load_profile": "home",
    }
    with warnings.catch_warnings(action="error", category=UserWarning):
        summary = pipeline.study(study | {"series": series}, tmp_path / "results.zarr").summary()
    assert summary["settings"]["series"]["first_time"] == "2025-01-01T00:00:00Z"
    assert summary["max_steps"] == 4
    assert summary["max_supply_kw"] == pytest.approx(300 * 7 / 8, rel=0.01)
