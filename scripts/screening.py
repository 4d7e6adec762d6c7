"""Graphene's `field_factor` and `field_nonlinearity` from density functional theory.

    apt-get install quantum-espresso quantum-espresso-data
    python scripts/screening.py [PSEUDOPOTENTIAL [K_POINTS]]

A two-atom cell is given Green's strain with the trace T and with D = (E11 − E22)/2, where axis 1
is along zigzag. Its Dirac point then moves along that axis by q, in the undeformed sheet:

    q a = f c (D + α T D + β D²/2)

With the second atom carried along by the strain, f is 1, and that gives c. With the atom where no
force acts on it, the same formula gives f, α and β. This takes a few minutes on one core.

    Functional   k-points   c      f       α      β
    PBE          18 × 18    3.39   0.802   1.36   3.35    (the default)
    PBE          33 × 33    3.39   0.778   1.36   3.21
    LDA          18 × 18    3.39   0.815   1.29   3.36
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

PSEUDOPOTENTIAL = "/usr/share/espresso/pseudo/C.pbe-rrkjus.UPF"
K_POINTS = 18  # along each side of the zone
LATTICE = 2.46  # Å
SHEAR, SWELLING = 0.01, 0.02  # D is ± the first, and T is 0 or the second
PROBES = 2 / 3 + np.array([-0.03, -0.022, 0.022, 0.03])  # on both sides of any Dirac point here
GUESS = 0.25  # about how far the second atom moves against the first, in bonds, over D

INPUT = """\
&control calculation='{task}', outdir='.', pseudo_dir='{potential.parent}', tprnfor=.true. /
&system ibrav=0, nat=2, ntyp=1, nbnd=6, ecutwfc=35, ecutrho=280,
  occupations='smearing', smearing='mv', degauss=0.02 /
&electrons conv_thr=1e-9 /
ATOMIC_SPECIES
C 12.011 {potential.name}
CELL_PARAMETERS angstrom
{width} 0 0
{half} {height} 0
0 0 10
ATOMIC_POSITIONS angstrom
C 0 {low} 0
C 0 {high} 0
K_POINTS {points}
"""


def dirac_point(trace: float, shear: float, shift: float, potential: Path, grid: int) -> np.ndarray:
    """The force on the second atom, and q a, when that atom is moved by `shift` bonds along y."""
    x, y = LATTICE * np.sqrt([1 + trace + 2 * shear, 1 + trace - 2 * shear])
    bond = y / 3**0.5 * (1 + shift)
    cell = dict(width=x, half=x / 2, height=y * 3**0.5 / 2, low=-bond / 2, high=bond / 2)
    line = "".join(f"\n{k} {k / 2} 0 1" for k in PROBES)
    tasks = {"scf": f"automatic\n{grid} {grid} 1 0 0 0", "bands": f"crystal\n{len(PROBES)}{line}"}
    with tempfile.TemporaryDirectory() as folder:
        printed = ""
        for task, points in tasks.items():
            text = INPUT.format(task=task, points=points, potential=potential, **cell)
            printed += subprocess.check_output(["pw.x"], input=text, text=True, cwd=folder)
        levels = ElementTree.parse(f"{folder}/pwscf.xml").iter("eigenvalues")
        gaps = [np.diff(np.array(found.text.split(), dtype=float))[3] for found in levels]
    force = float(re.findall(r"atom +2 type +1 +force = +\S+ +(\S+)", printed)[0])
    # The two bands cross, so their difference is smooth once it has a sign.
    crossing = np.polyval(np.polyfit(np.sign(PROBES - 2 / 3) * gaps, PROBES, 3), 0)
    return np.array([force, 2 * np.pi / 3**0.5 * (crossing - 2 / 3)])


def main(potential: str = PSEUDOPOTENTIAL, grid: int | str = K_POINTS) -> None:
    carried, relaxed = np.zeros((2, 2, 2))
    print("    T      D   q a carried   q a relaxed   shift / bond")
    for i, trace in enumerate([0, SWELLING]):
        for j, shear in enumerate([SHEAR, -SHEAR]):
            (force, carried[i, j]), (rest, moved) = (
                dirac_point(trace, shear, shift, Path(potential).resolve(), int(grid))
                for shift in (0, GUESS * shear)
            )
            share = force / (force - rest)  # of the guess, at which the force vanishes
            relaxed[i, j] = carried[i, j] + share * (moved - carried[i, j])
            row = trace, shear, carried[i, j], relaxed[i, j], share * GUESS * shear
            print("{:5.2f} {:6.2f} {:13.6f} {:13.6f} {:14.6f}".format(*row), flush=True)

    c, (fc, swollen) = np.subtract(*carried[0]) / (2 * SHEAR), np.subtract(*relaxed.T) / (2 * SHEAR)
    alpha, beta = (swollen / fc - 1) / SWELLING, relaxed[0].sum() / (fc * SHEAR**2)
    print(f"c = {c:.3f}, f c = {fc:.3f}, f = {fc / c:.3f}, α = {alpha:.2f}, β = {beta:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
