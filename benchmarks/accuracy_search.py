"""Today's search against both earlier releases, on twenty random cases: `make accuracy`.

The collocation solver scores every design. The exit status is 1 if today's is more than 1 % behind
the better of the other two on any case. It takes about ten minutes.
"""

import sys

import numpy as np
from accuracy import MISSED, held, row
from collocation import Collocation, rhombus
from jobs import drawn_case
from run import RELEASE, UNIFORM, job, unpacked

import graphene_pmf as pmf

CASES = 20
POINTS = 63  # of the collocation solver along each side


def true_misfit(tables: dict, rows: list) -> float:
    case = pmf.Case(**tables)
    size, target = case.domain.size[0], tables["target"]
    vectors = rhombus(size) if case.domain.shape == "rhombus" else size * np.eye(2)
    solved = Collocation(rows, vectors, case.load.pressure, case.sheet.zigzag_angle, POINTS)
    return solved.misfit(target["pattern"], float(target["amplitude"].split()[0]))


if __name__ == "__main__":
    row("Case", RELEASE, UNIFORM, "Today", "Over the better")
    with unpacked(RELEASE) as first, unpacked(UNIFORM) as second:
        for number in range(CASES):
            tables = drawn_case(number)
            designs = (job("searched", number, package=each) for each in (first, second, ""))
            *earlier, today = (true_misfit(tables, design["rows"]) for design in designs)
            name = ", ".join(str(value) for table in tables.values() for value in table.values())
            misfits = (f"{misfit:.4f}" for misfit in (*earlier, today))
            row(name, *misfits, held(today / min(earlier), 1.01, ".3f"))
    sys.exit(f"Missed: {'; '.join(MISSED)}" if MISSED else 0)
