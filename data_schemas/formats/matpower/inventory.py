"""Every field and column of a case that the reader knows, and what it does with it.

The reader sees only the columns that are not listed as having no effect. Any field or column that
is not known at all gets a warning.
"""

FOLLOWED_FIELDS = ("version", "baseMVA", "bus", "gen", "branch", "gencost")
REFUSED_FIELDS = (
    # MATPOWER's three-phase model.
    *("bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "shunt3p", "buslink"),
    # MatACDC and PowerModels.
    *("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "storage", "switch"),
    # pandapower's export.
    *("svc", "tcsc", "ssc", "vsc", "bus_dc", "branch_dc", "source_dc"),
)
# These stop an optimisation: DC lines, the user's own constraints and costs, and extensions.
OPTIMAL_FIELDS = ("dcline", "A", "N", "reserves", "if", "softlims", "user_constraints", "userfcn")
FIELDS_WITHOUT_EFFECT = (
    *("areas", "bus_name", "gen_name", "gentype", "genfuel"),
    # These act only together with one that is refused.
    *("l", "u", "Cw", "H", "fparm", "z0", "zl", "zu", "dclinecost", "dcpol", "lc", "freq"),
    "basekVA",
    # The results of a run.
    *("order", "et", "success", "iterations", "f", "x", "mu", "om", "raw", "var", "lin", "nle"),
    *("nli", "nln", "qdc", "nlc", "cost", "internal"),
)

COLUMNS_WITHOUT_EFFECT = {
    "bus": ("BUS_AREA", "ZONE", "LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN"),
    "gen": (
        *("MBASE", "RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q", "APF"),
        *("MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN"),
        # These act only where PC1 and PC2 differ, which stops an optimisation.
        *("QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX"),
    ),
    "branch": (
        *("RATE_B", "RATE_C", "PF", "QF", "PT", "QT"),
        *("MU_SF", "MU_ST", "MU_ANGMIN", "MU_ANGMAX"),
    ),
}
# In format 1, only results follow these columns.
LAST_COLUMNS_OF_FORMAT_1 = {"gen": "PMIN", "branch": "BR_STATUS"}
