"""The columns of MATPOWER's tables, under the names that case files use."""

from __future__ import annotations

_BUS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
_BRANCH_DATA = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_BRANCH_FLOWS = "PF QF PT QT MU_SF MU_ST"
_GEN_DATA = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_GEN_CURVES = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_GEN_PRICES = "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"

# Each table's columns in order. `switch` and `storage` are extensions by PowerModels.
COLUMNS = {
    table: names.split()
    for table, names in {
        "bus": _BUS,
        "gen": f"{_GEN_DATA} {_GEN_CURVES} {_GEN_PRICES}",
        "branch": f"{_BRANCH_DATA} ANGMIN ANGMAX {_BRANCH_FLOWS} MU_ANGMIN MU_ANGMAX",
        "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT "
        "LOSS0 LOSS1",
        "switch": "F_BUS T_BUS PSW QSW STATE RATING STATUS",
        "storage": "BUS PS QS ENERGY ENERGY_RATING CHARGE_RATING DISCHARGE_RATING "
        "CHARGE_EFFICIENCY DISCHARGE_EFFICIENCY RATING QMIN QMAX R X P_LOSS Q_LOSS STATUS",
    }.items()
}

FIELDS = ("baseMVA", *COLUMNS)  # all that a grid is built from
BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}


def _numbers(table: str, names: str) -> dict[str, int]:
    return {name: COLUMNS[table].index(name) + 1 for name in names.split()}


# What MATPOWER's index functions return, in their order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | _numbers("bus", _BUS),
    "idx_gen": _numbers("gen", f"{_GEN_DATA} {_GEN_PRICES} {_GEN_CURVES}"),
    "idx_brch": _numbers(
        "branch", f"{_BRANCH_DATA} {_BRANCH_FLOWS} ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX"
    ),
}
