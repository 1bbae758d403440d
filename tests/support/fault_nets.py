"""pandapower nets with short-circuit data."""

import numpy as np
import pandapower as pp

SOURCE = {
    "s_sc_max_mva": 2000.0,
    "s_sc_min_mva": 1200.0,
    "rx_max": 0.1,
    "rx_min": 0.15,
    "x0x_max": 1.5,
    "x0x_min": 2.0,
    "r0x0_max": 0.2,
    "r0x0_min": 0.3,
}


def with_fault_data(net, group="Dyn"):
    """Give a net all that `calc_sc` needs for every fault."""
    for name, value in SOURCE.items():
        net.ext_grid[name] = value
    line, trafo = net.line, net.trafo
    line["endtemp_degree"] = 80.0 + 10 * (np.arange(len(line)) % 9)
    line["r0_ohm_per_km"], line["x0_ohm_per_km"] = 3.5 * line.r_ohm_per_km, 3 * line.x_ohm_per_km
    line["c0_nf_per_km"] = 0.6 * line.c_nf_per_km
    trafo["vector_group"], trafo["vk0_percent"] = group, 0.9 * trafo.vk_percent
    trafo["vkr0_percent"], trafo["si0_hv_partial"] = trafo.vkr_percent, 0.9
    trafo["mag0_percent"], trafo["mag0_rx"] = 400.0, 0.2
    net.sgen["k"], net.sgen["sn_mva"] = 1.2, net.sgen.p_mw.abs() + 0.01
    return net


def town(group="Dyn", seed=0, count=25):
    """Two joined sources, a meshed MV grid with every kind of infeed, and an LV street."""
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    hv, mv, lv = (pp.create_buses(net, n, kv) for n, kv in ((2, 110), (count, 20), (4, 0.4)))

    def line(start, end, km, kind="NA2XS2Y 1x150 RM/25 12/20 kV", **more):
        return pp.create_line(net, start, end, km, kind, **more)

    for k in range(2):
        pp.create_ext_grid(net, hv[k])
        pp.create_transformer(net, hv[k], mv[k], "40 MVA 110/20 kV", tap_pos=3 * k)
    line(*hv, 12, "149-AL1/24-ST1A 110.0")
    for k in range(2, count - 1):
        line(
            mv[random.integers(max(k - 4, 0), k)], mv[k], random.uniform(0.2, 2), parallel=1 + k % 2
        )
    ties = [line(*random.choice(mv[:-1], 2, replace=False), 1.5) for _ in range(7)]
    pp.create_switch(net, net.line.to_bus[ties[0]], ties[0], "l", closed=False)
    net.line.loc[ties[1], "in_service"] = False
    pp.create_switch(net, mv[-2], mv[-1], "b")
    pp.create_transformer(net, mv[-1], lv[0], "0.63 MVA 20/0.4 kV", parallel=2)
    net.trafo.loc[2, "vn_lv_kv"] = 0.42
    for k in range(3):
        line(lv[k], lv[k + 1], 0.1, "NAYY 4x150 SE")
    pp.create_load(net, lv[-1], 0.02)
    pp.create_shunt(net, mv[4], -1.0)
    pp.create_storage(net, mv[5], 0.5, 1.0)
    for bus, p_mw in ((mv[6], 2.0), (mv[9], 1.0), (lv[2], 0.05)):
        pp.create_sgen(net, bus, p_mw)
    with_fault_data(net)
    net.trafo.loc[[0, 1], "vector_group"] = group
    net.trafo["xn_ohm"] = [6.0 * (group in ("Dyn", "YNd")), 0.0, 0.0]
    pp.create_sgen(
        net, mv[3], 1, sn_mva=2, generator_type="async", lrc_pu=5, rx=0.1, current_source=False
    )
    machine = {"sn_mva": 8, "vn_kv": 21, "xdss_pu": 0.15, "rdss_ohm": 0.2, "cos_phi": 0.85}
    pp.create_gen(net, mv[8], 4, **machine)
    motor = {"efficiency_n_percent": 95, "cos_phi_n": 0.86, "lrc_pu": 6, "rx": 0.42, "vn_kv": 0.38}
    pp.create_motor(net, lv[1], 0.09, 0.86, **motor)
    return net


def iec_example():
    """The test grid of IEC TR 60909-4. Its buses 1 to 8 come first."""
    net = pp.create_empty_network()
    for kv in (380, 110, 110, 110, 110, 10, 10, 30, 20, 10, 10, 10, 30):
        pp.create_bus(net, kv)
    for bus, ka in ((0, 38), (4, 16)):
        pp.create_ext_grid(net, bus, s_sc_max_mva=3**0.5 * ka * net.bus.vn_kv[bus], rx_max=0.1)
    for hv, lv, mva, kv, uk in ((3, 8, 150, (115, 21), 16), (2, 9, 100, (120, 10.5), 12)):
        pp.create_transformer_from_parameters(
            net, hv, lv, mva, *kv, 0.5, uk, 0, 0, oltc=mva == 150, power_station_unit=True
        )
    for bus, mva, kv, x, r, cos_phi, raised, unit in (
        (8, 150, 21, 0.14, 0.002, 0.85, 0, 0),
        (9, 100, 10.5, 0.16, 0.005, 0.9, 7.5, 1),
        (5, 10, 10.5, 0.1, 0.018, 0.8, 0, np.nan),
    ):
        machine = {"sn_mva": mva, "vn_kv": kv, "xdss_pu": x, "rdss_ohm": r, "cos_phi": cos_phi}
        pp.create_gen(
            net, bus, 0, **machine, pg_percent=raised, power_station_trafo=unit, slack=unit == 1
        )
    large = (400, 120, 30, 350, 350, 50, 21, 7, 10, 0.26, 0.16, 0.16)
    small = (115, 10.5, 10.5, *[31.5] * 3, *[12] * 3, *[0.5] * 3)
    for buses in ((0, 1, 12), (0, 1, 7), (4, 5, 10), (4, 5, 11)):
        pp.create_transformer3w_from_parameters(net, *buses, *(small if buses[0] else large), 0, 0)
    for mw, cos_phi, efficiency, ratio in ((5, 0.88, 97.5, 5), *[(2, 0.89, 96.8, 5.2)] * 2):
        rated = {"cos_phi_n": cos_phi, "efficiency_n_percent": efficiency, "lrc_pu": ratio}
        pp.create_motor(net, 6, mw, cos_phi, vn_kv=10, rx=0.1, **rated)
    for values in (
        (1, 2, 20, 0.12, 0.39),
        (2, 3, 10, 0.12, 0.39),
        *[(1, 4, 5, 0.12, 0.39)] * 2,
        (4, 2, 10, 0.096, 0.388),
        (4, 3, 15, 0.12, 0.386),
        (5, 6, 1, 0.082, 0.086),
    ):
        pp.create_line_from_parameters(net, *values, 0, 1)
    return net
