"""What becomes of each column of pandapower's element tables on the fast solver.

A column is modelled, or has no effect on a power flow, or hands the net to pandapower where it is
used. A test holds these lists to the installed pandapower. Whatever they say, each fast answer is
also compared with pandapower's.
"""

from typing import Any

import numpy as np

from mosaik_tcl.grid.nets.networks import Net

_TAP = "tap_side tap_neutral tap_min tap_max tap_step_percent tap_pos tap_changer_type"
_ZERO = "vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial vector_group"
_PHASES = "p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar scaling type"
_ENDS = " ".join(f"sn_{x}_mva vn_{x}_kv vk_{x}_percent vkr_{x}_percent" for x in ("hv", "mv", "lv"))
MODELLED = {
    "bus": "vn_kv min_vm_pu max_vm_pu",
    "ext_grid": "vm_pu va_degree s_sc_max_mva rx_max r0x0_max x0x_max",
    "load": "p_mw q_mvar scaling",
    "sgen": "p_mw q_mvar scaling",
    "storage": "p_mw q_mvar scaling",
    "motor": "pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "shunt": "p_mw q_mvar vn_kv step",
    "switch": "element et closed in_ka",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel"
    " r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree"
    f" parallel df {_TAP} {_TAP.replace('tap_', 'tap2_')} {_ZERO}",
    "trafo3w": f"{_ENDS} pfe_kw i0_percent shift_mv_degree shift_lv_degree {_TAP}",
}
ALWAYS_MODELLED = "in_service bus from_bus to_bus hv_bus mv_bus lv_bus max_loading_percent"
# Names and drawings, and the data of short circuits, optimal power flows and options left off.
NO_EFFECT = (
    "vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent "
    "name type zone geo std_type sn_mva sn_a_mva sn_b_mva sn_c_mva controllable current_source"
    " min_p_mw max_p_mw min_q_mvar max_q_mvar min_e_mwh max_e_mwh soc_percent slack_weight k rx"
    " cos_phi_n efficiency_n_percent lrc_pu vn_kv max_step s_sc_min_mva rx_min alpha kappa oltc"
    " temperature_degree_celsius endtemp_degree generator_type max_ik_ka pt_percent vector_group"
    " id_q_capability_characteristic reactive_capability_curve curve_style id_characteristic_table"
)
# Where one of these is set, the net is pandapower's to solve.
FALLBACK = {
    "load": "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
    "shunt": "step_dependency_table",
    "switch": "z_ohm",
    "trafo": "tap_dependency_table tap_step_degree tap2_step_degree xn_ohm rn_ohm",
    "trafo3w": "tap_dependency_table tap_step_degree tap_at_star_point",
}
_OF_THREE_PHASES = ("xn_ohm", "rn_ohm")
# Whole kinds of elements, likewise. With three phases pandapower solves only the first.
FALLBACK_TABLES = [
    "impedance",
    "gen",
    "xward",
    "dcline",
    "svc",
    "ssc",
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "b2b_vsc",
    "bi_vsc",
    "bus_dc",
    "line_dc",
    "source_dc",
    "load_dc",
]


def _first(frame: Any, chosen: Any = True) -> int | None:
    used = frame.in_service.to_numpy(dtype=bool) if "in_service" in frame else True
    return next(iter(frame.index[np.broadcast_to(used & chosen, len(frame))]), None)


def foreign_element(net: Net, tables: list[str]) -> str | None:
    """The first element of these kinds that is in service."""
    found = ((t, _first(net[t])) for t in tables if t in net and len(net[t]))
    return next((f"{table} {index}" for table, index in found if index is not None), None)


def not_modelled(net: Net, unbalanced: bool) -> str | None:
    """What the fast solver would not solve as pandapower does, by the element's name."""
    if element := foreign_element(net, FALLBACK_TABLES):
        what = " (the net has voltage-controlled generators)" if element.startswith("gen ") else ""
        return f"it has no model of {element}{what}"
    for table, columns in FALLBACK.items():
        frame = net[table]
        for column in (each for each in columns.split() if each in frame and len(frame)):
            # runpp_3ph knows no voltage-dependent loads, and runpp no neutral.
            if table == "load" if unbalanced else column in _OF_THREE_PHASES:
                continue
            chosen = np.nan_to_num(frame[column].astype("Float64").to_numpy(float, na_value=0)) != 0
            if table == "switch":
                chosen &= (frame.et == "b").to_numpy()
            if (index := _first(frame, chosen)) is not None:
                what = " (the net has voltage-dependent loads)" if table == "load" else ""
                return f"it has no model of the {column} of {table} {index}{what}"
    return None
