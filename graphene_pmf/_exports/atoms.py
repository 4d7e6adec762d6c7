"""The deformed lattice as extended XYZ, and its hoppings as a sparse matrix."""

from pathlib import Path

import numpy as np
from scipy import sparse

from .._electrons.bonds import bond_matrix
from .._electrons.lattice import Lattice
from .written import Written

_VACUUM = 2.0  # nm, added to the sheet's height to give the third cell vector
_COLUMNS = "species:S:1:pos:R:3:sublattice:I:1:undeformed:R:2:B_T:R:1"
_ROW = "C %.8f %.8f %.8f %d %.8f %.8f %.6g\n"
_TOLERATED = 0.1  # of the field, between the bonds and the result


def write_xyz(path: Path, lattice: Lattice) -> Written:
    """Write the atoms in ångström, as the format demands.

    Its cell starts at the origin, and ASE's neighbour search needs the atoms inside, so a flake
    is moved there. The column `undeformed` keeps the result's coordinates.
    """
    positions, frame, sites = lattice.positions, lattice.frame, lattice.sites
    positions[:, :2] -= frame.origin
    cell = np.diag([0, 0, np.ptp(positions[:, 2]) + _VACUUM])
    cell[:2, :2] = frame.vectors
    vectors = " ".join(f"{value:.10f}" for value in 10 * cell.ravel())
    table = np.column_stack([10 * positions, sites.sublattice, 10 * sites.points, lattice.field])
    with path.open("w", newline="\n") as file:
        repeats = "T T F" if frame.periodic else "F F F"
        file.write(f'{len(table)}\nLattice="{vectors}" Properties={_COLUMNS} pbc="{repeats}"\n')
        for part in np.array_split(table, 1 + len(table) // 50_000):
            file.write(_ROW * len(part) % tuple(part.ravel().tolist()))

    sheet, facts = lattice.sheet, lattice.facts | {"shift_nm": (0.0 - frame.origin).tolist()}
    lines = [f"{facts['atoms']:,} atoms, in Å"]
    if facts["field_error"] is not None:
        lines[0] += f"; B of their bonds is {100 * facts['field_error']:.1f} % off the result's"
    if any(shift := facts["shift_nm"]):
        lines.append(f"the flake is moved by ({shift[0]:.6g}, {shift[1]:.6g}) nm, into its cell")
    if facts.get("distortion", 0) > 1e-6:
        lines.append(
            "the cell is not commensurate: the pattern is fitted to the unstrained lattice, "
            f"changing lengths by up to {100 * facts['distortion']:.2g} %"
        )
    unmoved = {"prestrain": any(sheet.prestrain), "field_factor": sheet.field_factor != 1}
    warnings = [
        f"sheet.{key} is in the hoppings, but not in the atoms' positions. With "
        'sheet.model = "refined" it is in both.'
        for key, given in unmoved.items()
        if given and sheet.model == "paper"
    ]
    return Written(facts, lines, _warnings(lattice) + warnings)


def write_hoppings(path: Path, lattice: Lattice) -> Written:
    """Write t in eV, with rows in the order of the XYZ file. The Hamiltonian is −t."""
    sparse.save_npz(path, bond_matrix(lattice.sites, t := lattice.hopping))
    facts = lattice.facts | {"bonds": len(t), "hopping_range_eV": [float(t.min()), float(t.max())]}
    line = f"{len(t):,} bonds, t from {t.min():.4f} to {t.max():.4f} eV"
    return Written(facts, [line], _warnings(lattice))


def _warnings(lattice: Lattice) -> list[str]:
    """What to say if the lattice does not carry all of the result."""
    sheet, facts, warnings = lattice.sheet, lattice.facts, []
    if (error := facts["field_error"] or 0) > _TOLERATED:
        remedy = "solve with more domain.divisions"
        if (median := facts["median_field_error"]) < error / 5:
            remedy = (
                f"at the median atom it is {100 * median:.0f} %, so the difference lies where the "
                f"sheet bends sharply, as at a clamped edge; {remedy}"
            )
        if 3 * facts.get("distortion", 0) > error / 2:
            remedy = "use more --tiles, so that the pattern fits the lattice better"
        warnings.append(
            f"The field of the lattice's bonds differs from the result's B by {100 * error:.0f} %; "
            f"{remedy}."
        )
    if sheet.layers > 1:
        warnings.append(
            f"sheet.layers is {sheet.layers}, and the lattice is one of them. Add the others, "
            "which are strained alike, and the hoppings between them."
        )
    return warnings
