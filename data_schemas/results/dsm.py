"""The further results of a day of demand-side management. Only households have values."""

from .declaration import count, number, on
from .load_flow import UNLISTED
from .schema import Schema

_DEVICES = {
    "appliances": ("Appliances", "What its appliances take"),
    "ev": ("Car", "What its car takes"),
    "heat_pump": ("Heat pump", "What its heat pump takes"),
    "battery": ("Battery", "What its battery gives back"),
    "pv": ("Solar panels", "What its solar panels give"),
}
_HOUSEHOLDS = on(
    "customer",
    number("energy_kwh", "kWh", "Energy", "What it takes by its plan", over_steps="sum"),
    number("peak_kw", "kW", "Peak", "The highest power of its plan", over_steps="max"),
    *(number(f"{name}_kwh", "kWh", *words, over_steps="sum") for name, words in _DEVICES.items()),
    number(
        "mean_surcharge",
        "",
        "Mean surcharge",
        "The sum of its price corrections",
        over_steps="mean",
    ),
    number("mean_voltage_v", "V", "Mean voltage", "From phase to neutral", over_steps="mean"),
    number("outside_band_h", "h", "Time off", "Time over 10% from the target", over_steps="sum"),
)
_CURVES = on(
    ("substation", "interval"),
    number(
        "day_demand_kw",
        "kW",
        "Demand of the LV grids with households",
        "In each quarter hour, without losses",
        packed=True,
        over_zones="sum",
    ),
    number(
        "day_min_voltage_v",
        "V",
        "Lowest voltage at a household",
        "In each quarter hour",
        packed=True,
        over_zones="min",
    ),
    number(
        "day_max_cable_loading_percent",
        "%",
        "Highest loading of an LV cable",
        "In each quarter hour",
        packed=True,
        over_zones="max",
    ),
)
_PLANS = on(
    ("customer", "interval"),
    number("planned_kw", "kW", "Planned power", "For the substations in `keep`"),
)

DSM = Schema(
    "Demand-side management",
    arrays=(*_HOUSEHOLDS, *_CURVES, *_PLANS),
    figures=(
        count("households", "Households", "Loads that were given devices", in_compare=False),
        count("lv_grids", "LV grids", "Those with households", **UNLISTED),
        number(
            "household_energy_kwh",
            "kWh",
            "Energy",
            "What the households take",
            totals=("energy_kwh",),
            over_steps="sum",
            over_zones="sum",
            **UNLISTED,
        ),
        number(
            "min_mean_voltage_v",
            "V",
            "Mean voltage",
            "The mean over households and quarter hours, in the LV grid where it is lowest",
            over_steps="mean",
            over_zones="min",
            in_summary="Their mean voltage, worst LV grid",
            in_compare=False,
        ),
        number(
            "min_household_voltage_v",
            "V",
            "Lowest voltage",
            "The lowest voltage at a household",
            over_steps="min",
            over_zones="min",
            in_summary="Their lowest voltage",
            in_compare=False,
        ),
        count(
            "voltage_violations",
            "Over 10% off",
            "Households' quarter hours more than 10% from the target",
            above=0,
            over_steps="sum",
            in_summary="Their quarter hours over 10% off",
            in_compare=False,
        ),
        number(
            "max_cable_loading_percent",
            "%",
            "Highest cable loading",
            "The highest loading of a line in their LV grids",
            form=".1f",
            above="loading_percent",
            over_steps="max",
            over_zones="max",
            in_summary="Highest loading of their cables",
            in_compare=False,
        ),
        number(
            "max_three_sigma_kw",
            "kW",
            "3 sigma of demand",
            "Three standard deviations of an LV grid's total, where that is highest",
            over_zones="max",
            in_summary="3 sigma of demand, worst LV grid",
            in_compare=False,
        ),
        number(
            "max_lv_demand_kw",
            "kW",
            "Highest demand",
            "The peak of an LV grid's total, where that is highest",
            over_steps="max",
            over_zones="max",
            **UNLISTED,
        ),
    ),
)
