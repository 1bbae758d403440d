"""Every table, column and option of pandapower 3.5 that the reader knows, and what it does with it.

The reader sees only the columns that are listed as followed or refused. Whatever is not listed
at all gets a warning by name.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..unknown_names import for_each

# Labels and drawings, also those that SimBench and pandapower's converters add to any table.
_LABELS = """
    name std_type type zone geo geodata coords description equipment subnet voltLvl substation
    profile phys_type uuid origin_id origin_class terminal chr_name for_name pf_name pf_converged
    sernum folder_id substat line_idx section_idx
"""


@dataclass(frozen=True)
class Columns:
    """The columns of one table, as names between spaces.

    `followed` ones act as in `runpp`, `runpp_3ph`, `runopp` or `calc_sc`. `refused` ones are
    refused or warned of where they would act. `no_effect` ones serve other calculations.
    """

    followed: str
    refused: str = ""
    no_effect: str = ""

    @cached_property
    def read(self) -> frozenset[str]:
        return frozenset(f"{self.followed} {self.refused}".split())

    @cached_property
    def known(self) -> frozenset[str]:
        return self.read | frozenset(f"{self.no_effect} {_LABELS}".split())


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_AT_BUS = "bus in_service"
_RANGES = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "reactive_capability_curve id_q_capability_characteristic"
_CURVE += " id_q_capability_curve_characteristic"
_BY_PHASE = f"{_AT_BUS} scaling type " + for_each("p_#_mw q_#_mvar", *"abc")
_PHASE_RATINGS = "sn_mva sn_a_mva sn_b_mva sn_c_mva"
_WARD = f"{_AT_BUS} ps_mw qs_mvar pz_mw qz_mvar"
_TAP = "#_side #_pos #_neutral #_step_percent #_step_degree #_changer_type #_phase_shifter"
_TRANSFORMER = f"""
    in_service pfe_kw i0_percent max_loading_percent {for_each(_TAP, "tap")} tap_min tap_max
    tap_dependency_table id_characteristic_table
"""
_WINDINGS = ("hv", "mv", "lv")
_SIMBENCH_TAP = "autoTap autoTapSide autoTapSetp autoTapMin autoTapMax"

ELEMENTS = {
    "bus": Columns("vn_kv in_service geo min_vm_pu max_vm_pu"),
    "ext_grid": Columns(
        f"{_AT_BUS} vm_pu va_degree {_RANGES} s_sc_min_mva "
        + for_each("rx_# r0x0_# x0x_#", "max", "min"),
        # Short circuits follow it, and a solve with phases warns that it does not.
        refused="s_sc_max_mva",
        no_effect="slack_weight sn_mva p_disp_mw q_disp_mvar",
    ),
    "line": Columns(
        """
        from_bus to_bus in_service length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km
        max_i_ka df parallel max_loading_percent temperature_degree_celsius alpha
        r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree
        """,
        # All but the first act only with the option `tdpf`, which is refused.
        no_effect="""
            q_mm2 tdpf wind_speed_m_per_s wind_angle_degree
            conductor_outer_diameter_m air_temperature_degree_celsius
            reference_temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity
            emissivity r_theta_kelvin_per_mw mc_joule_per_m_k
        """,
    ),
    "switch": Columns("bus element et closed z_ohm in_ka"),
    "impedance": Columns(
        "from_bus to_bus in_service sn_mva rft_pu xft_pu gf_pu bf_pu",
        refused="rtf_pu xtf_pu gt_pu bt_pu "
        + for_each("#0_pu", "rft", "xft", "rtf", "xtf", "gf", "bf", "gt", "bt"),
        no_effect="r_pu x_pu",
    ),
    "trafo": Columns(
        f"""
        hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent shift_degree parallel df
        {_TRANSFORMER} {for_each(_TAP, "tap2")}
        vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial rn_ohm xn_ohm
        oltc power_station_unit pt_percent
        """,
        refused="tap_dependent_impedance leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        no_effect=f"""
            tap2_min tap2_max k_st tap_set_vm_pu
            id_characteristic_spline {for_each("#_percent_characteristic", "vk", "vkr")}
            {_SIMBENCH_TAP}
        """,
    ),
    "trafo3w": Columns(
        f"""
        {for_each("#_bus sn_#_mva vn_#_kv vk_#_percent vkr_#_percent", *_WINDINGS)}
        shift_mv_degree shift_lv_degree tap_at_star_point {_TRANSFORMER}
        """,
        refused="tap_dependent_impedance loss_side",
        no_effect=f"""
            vector_group vk0_x vkr0_x power_station_unit id_characteristic_spline {_SIMBENCH_TAP}
            {for_each("vk0_#_percent vkr0_#_percent", *_WINDINGS)}
            {for_each("vk_#_percent_characteristic vkr_#_percent_characteristic", *_WINDINGS)}
        """,
    ),
    "load": Columns(
        f"{_AT_BUS} p_mw q_mvar scaling type profile "
        + for_each("const_#_percent const_#_p_percent const_#_q_percent", *"zi"),
        refused="controllable",
        no_effect="sn_mva cos_phi min_p_mw max_p_mw min_q_mvar max_q_mvar",
    ),
    "asymmetric_load": Columns(_BY_PHASE, no_effect=_PHASE_RATINGS),
    "motor": Columns(
        f"{_AT_BUS} pn_mech_mw cos_phi efficiency_percent loading_percent scaling "
        "cos_phi_n efficiency_n_percent lrc_pu rx vn_kv",
    ),
    "sgen": Columns(
        f"{_AT_BUS} p_mw q_mvar scaling type profile {_RANGES} {_CURVE} "
        "sn_mva k rx current_source generator_type lrc_pu",
        no_effect="curve_style max_ik_ka kappa",
    ),
    "asymmetric_sgen": Columns(_BY_PHASE, no_effect=f"{_PHASE_RATINGS} current_source"),
    "gen": Columns(
        f"{_AT_BUS} p_mw vm_pu scaling slack profile min_vm_pu max_vm_pu {_RANGES} {_CURVE} "
        "sn_mva vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
        no_effect="curve_style slack_weight",
    ),
    "storage": Columns(
        f"{_AT_BUS} p_mw q_mvar scaling profile",
        refused="controllable",
        no_effect="""
            sn_mva soc_percent min_e_mwh max_e_mwh min_p_mw max_p_mw min_q_mvar max_q_mvar
            efficiency_percent self-discharge_percent_per_day
        """,
    ),
    "shunt": Columns(
        f"{_AT_BUS} p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table",
        no_effect="max_step scaling id_characteristic_spline",
    ),
    "ward": Columns(_WARD),
    "xward": Columns(f"{_WARD} r_ohm x_ohm vm_pu", no_effect="slack_weight"),
}

TABLES = ELEMENTS | {
    "controller": Columns("object controller in_service", "", "order level initial_run recycle"),
    "poly_cost": Columns(
        """
        element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2
        """,
        no_effect="redispatch_up_eur_per_mw redispatch_down_eur_per_mw",
    ),
    "pwl_cost": Columns("element et power_type points"),
}

# These are read where a row of another table refers to them.
LOOKED_UP_TABLES = _names("""
    bus_geodata trafo_characteristic_table shunt_characteristic_table q_capability_characteristic
    q_capability_curve_characteristic
""")
# A DC bus does nothing without the elements at it, which are refused.
TABLES_WITHOUT_EFFECT = _names("""
    measurement group line_geodata characteristic q_capability_curve_table
    trafo_characteristic_spline shunt_characteristic_spline protection output_writer bus_dc
    substation loadcases
""")
KNOWN_ENTRIES = _names("""
    f_hz user_pf_options version format_version sn_mva name std_types converged OPF_converged
    profiles index_names
""")

FOLLOWED_OPTIONS: dict[str, Any] = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    # pandapower's own default leaves the controllers idle, but a net that has them means them.
    "run_control": True,
    "switch_rx_ratio": 2,
    "trafo_loading": "current",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
# Each is refused unless it has this value.
REFUSED_OPTIONS: dict[str, Any] = {
    "ac": True,
    "delta": 0,
    "delta_q": 0,
    "distributed_slack": False,
    "mode": "pf",
    "tdpf": False,
    "trafo3w_losses": "hv",
}
# These choose how pandapower reaches its solution, or act only with a refused option.
OPTIONS_WITHOUT_EFFECT = _names("""
    algorithm init init_vm_pu init_va_degree init_results max_iteration tolerance_mva numba
    lightsim2grid use_umfpack permc_spec recycle v_debug only_v_results check_connectivity
    copy_constraints_to_ppc tdpf_delay_s tdpf_update_r_theta
""")
