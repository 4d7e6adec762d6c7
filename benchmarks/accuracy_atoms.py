"""The refined model against atoms that LAMMPS relaxes, for docs/validation.md.

The atoms' B is the curl of the place of their Dirac point, from hoppings t0 exp(−c (l/a − 1)).

`python benchmarks/accuracy_atoms.py LMP` takes the path of LAMMPS's program, which `make accuracy`
installs. The exit status is 1 if B differs from that of the atoms by more than 1 %.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from accuracy import MISSED, held, row  # it puts the tests' helpers on the path

# isort: split
import numpy as np
from atom_fields import dirac_field
from cases import error
from collocation import GRAPHENE, TERSOFF, TERSOFF_CELL, TERSOFF_ROWS
from scipy.constants import e

import graphene_pmf as pmf

BOND, DECAY = TERSOFF["a"], GRAPHENE["c"]
# These constants belong to the flat crystal. None was fitted to a sheet on a substrate.
PAPER = {
    "stretching_modulus": f"{TERSOFF['C']} N/m",
    "poisson_ratio": TERSOFF["nu"],
    "bending_modulus": f"{TERSOFF['D']} J",
    "bond_length": f"{BOND} nm",
}
REFINED = {
    "model": "refined",
    "third_order_moduli": [f"{modulus} N/m" for modulus in TERSOFF["third"]],
    "field_factor": TERSOFF["f"],
    "field_nonlinearity": [TERSOFF["alpha"], TERSOFF["beta"]],
}
# Each substrate has its rows, the cell's first side in lattice vectors, and a pressure in Pa.
OTHER_ROWS = [(1, 0, -0.3, 0.4), (0, 1, 0.55, 0.1), (1, -1, 0.15, -0.2), (2, 1, 0.03, 0.06)]
SUBSTRATES = {
    "First": (TERSOFF_ROWS, (0, round(TERSOFF_CELL / BOND / 3**0.5)), 0.0),
    "Second": (OTHER_ROWS, (100, 35), 1e7),
}

# Lindsay and Broido's parameters of Tersoff's potential, as in LAMMPS's own BNC.tersoff.
POTENTIAL = "C C C 3 1 0 38049 4.3484 -0.93 0.72751 1.5724e-7 2.2119 430 1.95 0.15 3.4879 1393.6\n"
# Each atom feels the adhesion and the pressure on its share of the area. The units are Å and eV.
SCRIPT = """\
units metal
boundary p p f
read_data atoms.data
mass 1 12.011
pair_style tersoff
pair_coeff * * carbon.tersoff C
variable r atom {rest}/(z-({height}))
variable energy atom {depth}*(v_r^8-4*v_r^2)/3+{weight}*z
variable push atom 8*{depth}/3/{rest}*(v_r^9-v_r^3)
variable fx atom -v_push*({slope_x})
variable fy atom -v_push*({slope_y})
variable fz atom v_push-{weight}
fix substrate all addforce v_fx v_fy v_fz energy v_energy
fix_modify substrate energy yes
minimize 0 {tolerance} 5000 20000
write_dump all custom atoms.dump id xu yu zu modify sort id format float %.12g
"""
FORCE_LEFT = 1e-3  # eV/Å, the norm over all atoms; ten times as much would change B by 0.3 %


def turn(degrees: float) -> np.ndarray:
    """It turns row vectors anticlockwise."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


class Atoms:
    """A honeycomb that fills a rhombus, relaxed on a substrate. Lengths are in nm.

    The rhombus's first side lies along x here, as LAMMPS needs, and at 60° in a case.
    """

    def __init__(self, program: str, rows: list, side: tuple[int, int], pressure: float) -> None:
        i, j = side
        self.zigzag = -np.degrees(np.arctan2(3**0.5 * j, 2 * i + j))
        basis = 3**0.5 * BOND * np.array([[1, 0], turn(60)[0]]) @ turn(self.zigzag)
        multiples = np.array([[i, j], [-j, i + j]])
        self.cell, count = multiples @ basis, i * i + i * j + j * j
        # A unit cell's place in the rhombus is exact as a pair of integers over `count`.
        steps = np.array([[i + j, -j], [j, i]])
        covering = np.indices((i + 2 * j, i + 2 * j)).reshape(2, -1).T
        places = np.unique(covering @ steps % count, axis=0)
        assert len(places) == count
        beside = (places + (np.array([[0, 0], [0, -1], [1, -1]]) @ steps)[:, None]) % count
        neighbours = count + np.searchsorted(places @ [count, 1], beside @ [count, 1])
        self.arms = BOND * np.array([turn(self.zigzag + angle)[0] for angle in (90, 210, 330)])
        self.first = places / count @ self.cell
        flat = np.vstack([self.first, self.first + self.arms[0]])

        self.moved = self._relaxed(program, flat, np.array(rows), pressure)
        self.moved[:, :2] -= flat
        bonds = self.moved[neighbours] - self.moved[:count]
        bonds[..., :2] += self.arms[:, None]
        self.hoppings = np.exp(-DECAY * (np.linalg.norm(bonds, axis=2) / BOND - 1))

    def _relaxed(self, program: str, flat: np.ndarray, rows: np.ndarray, pressure: float):
        waves = rows[:, :2] @ (2 * np.pi * np.linalg.inv(self.cell).T)
        sizes = rows[:, 2] - 1j * rows[:, 3]

        def series(factors: np.ndarray) -> str:
            terms = zip(abs(factors), *(waves.T / 10), np.angle(factors), strict=True)
            return "+".join("{}*cos(({})*x+({})*y+({}))".format(*term) for term in terms)

        area = np.linalg.det(self.cell) * 1e-18 / len(flat)
        script = SCRIPT.format(
            height=series(10 * sizes),
            slope_x=series(1j * waves[:, 0] * sizes),
            slope_y=series(1j * waves[:, 1] * sizes),
            rest=10 * GRAPHENE["s"],
            depth=GRAPHENE["J0"] * area / e,
            weight=pressure * area * 1e-10 / e,
            tolerance=FORCE_LEFT,
        )
        start = np.column_stack([flat, (np.exp(1j * flat @ waves.T) @ sizes).real + GRAPHENE["s"]])
        (width, _), (_, height) = 10 * self.cell
        header = f"\n\n{len(flat)} atoms\n1 atom types\n0 {width} xlo xhi\n0 {height} ylo yhi\n"
        header += f"-50 50 zlo zhi\n{width / 2} 0 0 xy xz yz\n\nAtoms\n\n"
        lines = (f"{n} 1 {x} {y} {z}\n" for n, (x, y, z) in enumerate(10 * start, 1))
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "atoms.data").write_text(header + "".join(lines))
            Path(folder, "carbon.tersoff").write_text(POTENTIAL)
            log = subprocess.check_output([program], input=script, text=True, cwd=folder)
            assert "force tolerance" in log, log
            return np.loadtxt(Path(folder, "atoms.dump"), skiprows=9)[:, 1:] / 10

    def field(self, points: np.ndarray) -> np.ndarray:
        """B in T at the points of a case."""
        # The atoms may slide as a whole, where a solve holds the point that lies over the origin.
        points = points @ turn(-60) - self.moved[0, :2]
        return dirac_field(self.cell, self.first, self.arms, self.hoppings, points)


def compare(program: str) -> None:
    row("Substrate", "Atoms", "Zigzag", "Strain", "rms of B", "Refined", "Paper's", "Paper's × f")
    for name, (rows, side, pressure) in SUBSTRATES.items():
        atoms = Atoms(program, rows, side, pressure)
        case = pmf.Case(
            sheet=PAPER | {"zigzag_angle": f"{atoms.zigzag + 60} deg"},
            domain={"shape": "rhombus", "size": f"{atoms.cell[0, 0]} nm"},
            substrate={"coefficients": rows},
            load={"pressure": f"{pressure} Pa"},
        )
        refined, paper = pmf.solve(case.replace(sheet=REFINED)), pmf.solve(case)
        truth, at_papers = (atoms.field(result.fields["xy_nm"]) for result in (refined, paper))
        row(
            name,
            f"{len(atoms.moved):,}",
            f"{atoms.zigzag + 60:.1f}°",
            f"{refined.summary['max_strain']:.2%}",
            f"{atoms.field(atoms.first @ turn(60)).std():.2f} T",
            held(error(refined.fields["B_T"], truth), 0.01, ".2%"),
            *(f"{error(f * paper.fields['B_T'], at_papers):.1%}" for f in (1, TERSOFF["f"])),
        )


if __name__ == "__main__":
    compare(str(Path(sys.argv[1]).resolve()))
    sys.exit(f"Missed: {'; '.join(MISSED)}" if MISSED else 0)
