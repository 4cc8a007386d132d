"""The order of sections and fields in each revision, under the names of the PSS/E manual."""

from __future__ import annotations

REVISIONS = (23, *range(29, 37))


def sections(revision: int) -> list[str]:
    """The sections after the header, in order, named as the comments between them name them."""
    present = [
        ("bus", True),
        ("load", revision >= 29),
        ("fixed shunt", revision >= 31),
        ("voltage droop control", revision >= 36),
        ("generator", True),
        ("switching device rating set", revision >= 36),
        ("branch", True),
        ("system switching device", revision >= 34),
        ("transformer adjustment", revision == 23),
        ("transformer", revision >= 29),
        ("area", True),
        ("two-terminal dc", True),
        ("voltage source converter", revision >= 29),
        ("switched shunt", revision <= 30),
        ("impedance correction", True),
        ("multi-terminal dc", True),
        ("multi-section line", True),
        ("zone", True),
        ("inter-area transfer", True),
        ("owner", True),
        ("facts device", True),
        ("switched shunt", revision >= 31),
        ("gne device", revision >= 32),
        ("induction machine", revision >= 33),
        ("load type", revision >= 36),
        ("interface", revision >= 36),
        ("interface element", revision >= 36),
        ("substation", revision >= 34),
    ]
    return [name for name, is_present in present if is_present]


# The first three of twelve ratings keep the names that they had when there were only three.
_RATES = "RATEA RATEB RATEC " + " ".join(f"RATE{k}" for k in range(4, 13))
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_TAP_LIMITS = "RMA RMI VMA VMI NTP TAB"

# For each kind of line, its fields from a given revision on, as far as the last one that is read.
_FIELDS = {
    "header": {23: "IC SBASE REV XFRRAT NXFRAT"},
    "bus": {
        23: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        29: "I NAME BASKV IDE GL BL AREA ZONE VM VA",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA",
        33: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO",
    },
    "load": {
        29: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ",
        34: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {31: "I ID STATUS GL BL"},
    "generator": {
        23: f"I ID PG QG QT QB VS IREG {_MACHINE}",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE}",
    },
    "branch": {
        23: "I J CKT R X B RATEA RATEB RATEC RATIO ANGLE GI BI GJ BJ ST",
        29: "I J CKT R X B RATEA RATEB RATEC GI BI GJ BJ ST",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ ST",
    },
    "system switching device": {34: f"I J CKT X {_RATES} STAT", 36: "I J CKT X RSETNAM STAT"},
    "switching device rating set": {36: f"RSETNAM DESC {_RATES}"},
    "transformer adjustment": {23: "I J CKT ICONT RMA RMI VMA VMI STEP TABLE"},
    "transformer": {
        29: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT O1 F1 O2 F2 O3 F3 O4 F4 VECGRP ZCOD"
    },
    "impedances": {29: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "winding": {
        29: f"WINDV NOMV ANG RATEA RATEB RATEC COD CONT {_TAP_LIMITS}",
        34: f"WINDV NOMV ANG {_RATES} COD CONT {_TAP_LIMITS}",
        35: f"WINDV NOMV ANG {_RATES} COD CONT NODE {_TAP_LIMITS}",
    },
    "switched shunt": {
        23: "I MODSW VSWHI VSWLO SWREM BINIT",
        29: "I MODSW VSWHI VSWLO SWREM RMIDNT BINIT",
        30: "I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "impedance correction": {23: "I"},
    "two-terminal dc": {23: "NAME MDC RDC SETVL VSCHD"},
    "voltage source converter": {29: "NAME MDC"},
    "multi-terminal dc": {23: "NAME NCONV NDCBS NDCLN MDC"},
    "converter": {  # all but IBUS only in a voltage source converter
        23: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT"
    },
    "facts device": {23: "NAME I J MODE"},
    "gne device": {32: "NAME MODEL NTERM"},
    "gne status": {32: "STATUS"},
    "induction machine": {
        33: "I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET"
    },
    "substation": {34: "IS NAME LATI LONG"},
    "substation node": {34: "NI NAME I STATUS"},
    "substation switching device": {34: "NI NJ CKT NAME TYPE STATUS"},
}


def field_positions(revision: int) -> dict[str, dict[str, int]]:
    """For each kind of line that a revision has, the position of each field."""
    latest = {
        kind: names
        for kind, history in _FIELDS.items()
        for since, names in history.items()
        if since <= revision
    }
    return {
        kind: {name: k for k, name in enumerate(names.split())} for kind, names in latest.items()
    }
