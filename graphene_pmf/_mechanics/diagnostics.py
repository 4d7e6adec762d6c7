"""Whether an equilibrium can be believed: the paper's validity checks, and the mesh's error."""

from collections.abc import Iterator

import numpy as np
import ufl
from dolfinx import fem, la

from .. import forms
from .._case.scales import contact_stiffness
from .._surfaces.laws import mohr_circle
from .._types import Array
from .arrays import assign, largest, owned
from .discretisations.gathering import at_owned_nodes
from .discretisations.recovery import Recovery
from .discretisations.regions import EDGE_TAGS
from .model import ForwardModel
from .terms.base import Check, Guide
from .view import Regime

_SMALL = 0.1  # what the paper's "much less than" is taken to mean
_COARSE = 0.15  # the paper's own mesh leaves about 0.1
_JUMPS = 4.0  # the error of a field with jumps, over what a second recovery changes; measured
_LASTING = 0.12  # the error that a default mesh leaves if the jumps are as large as B itself
_THIN = 0.02  # of a drum's width: a bending layer that is narrower than a default mesh's cells
_DERIVATIVES = ("B", "piezoelectric_charge")  # the observables that differentiate the strain


def max_strain(model: ForwardModel) -> float:
    """The largest principal strain, in magnitude, of the recovered field. Collective."""
    mean, shear = mohr_circle(owned(model.strain.field).reshape(-1, 3).T)
    points = model.spaces.points_of(model.strain.field) * model.scales.length
    trusted = ~model.setup.in_margin(points)
    return model.scales.strain * largest(model.comm, (abs(mean) + shear)[trusted])


class Diagnosis:
    """The field, the moments and the checks of a model's present state. Collective."""

    def __init__(self, model: ForwardModel, mesh_error: float | None = None) -> None:
        """`mesh_error` is that of B, if it is known better than from this mesh alone."""
        plate, scales, self._no_field = model.plate, model.scales, 1e-5 * model.scales.field
        self._model, M, grad_v = model, plate.moment, ufl.grad(plate.v)
        parts = [M[0, 0], M[1, 1], M[0, 1], grad_v[0, 0], grad_v[0, 1], grad_v[1, 0], grad_v[1, 1]]
        self._recovered = Recovery(model.smoother, ufl.as_vector([*parts, model.field])).update()
        nodal = at_owned_nodes(model.spaces, self._recovered)
        self.moments, self.field = nodal[:, :3], nodal[:, 7]  # at the owned nodes
        self.linear_field = self.field  # a piezoelectric charge is proportional to it
        if scales.sheet.piezoelectric_coefficient and any(scales.sheet.field_nonlinearity):
            linear = model.recovery(model.linear_field).update()
            self.linear_field = at_owned_nodes(model.spaces, linear)[:, 0]
        self.unresolved = self._unresolved()
        self._sampled = self._sample()
        self.max_strain = max_strain(model)

        estimate, lasting = self._error_of_field() if mesh_error is None else (mesh_error, 0.0)
        self._whole_error = estimate
        self.mesh_error = max(estimate - lasting, 0.0)  # what a finer mesh would soon remove
        # Whether B has no limit somewhere, so that only its local mean can be quoted: at a contact
        # line, at a flake's corners, or where a taut drum bends sharply at its rim.
        self._kinked, self._edges = plate.kinked(), model.spaces.region.has(*EDGE_TAGS)
        self.thin_layer = self._thin_layer() if self._edges else 0.0
        corners = self._edges and model.setup.case.domain.shape != "disc"
        self.singular = self._kinked or corners or self.thin_layer > 0

    def checks(self) -> Iterator[Check]:
        model, plate = self._model, self._model.plate
        case, sheet = model.setup.case, model.scales.sheet
        yield model.newton.strength.check(self.max_strain)
        inaccurate = "the von Kármán {} is inaccurate at these slopes; {}".format
        gentler = "round the edges more, or lower the load"
        curvature = self.greatest("curvature") * sheet.thickness / model.scales.length
        warning = f"the curvature is too sharp for a plate; {gentler}"
        yield Check("curvature × thickness", curvature, 1, warning)
        if sheet.model != "refined":  # Green's strain neglects nothing
            # The ring in which a sheet wraps a rim is narrow, and counts only by its area.
            power = 1 if plate.regime is Regime.PARTIAL else 2
            ratio = self._ratio("strain_error", "strain", 1e-9, "sheet", power)
            warning = inaccurate("strain", 'set sheet.model = "refined"')
            yield Check("neglected strain terms", ratio, _SMALL, warning)
        ratio = self._ratio("curvature_error", "bending", 1e-6)
        yield Check("neglected curvature terms", ratio, _SMALL, inaccurate("curvature", gentler))

        matched = [target for target in case.target if target.observable in _DERIVATIVES]
        if not self._kinked and (matched or not sheet.knows("band_gap_coupling")):
            fixed = case.domain.file and not case.domain.refine
            warning = (
                f"the mesh is too coarse; {'refine it' if fixed else 'raise domain.divisions'}"
            )
            yield Check("estimated mesh error of B", self._whole_error, _COARSE, warning)
        if self._edges and any(not (target.weight or target.weight_file) for target in matched):
            warning = (
                "B is not resolved in the cells along the edges; leave them out of the target "
                "with target.weight"
            )
            ratio = 1.5 * self._ratio("jump", "field", self._no_field)
            yield Check("estimated mesh error of B with the edges", ratio, _COARSE, warning)
        for term in plate.terms:
            yield from term.checks()
        if case.substrate and plate.support.has_gap and plate.regime is not Regime.PARTIAL:
            buckling = 2 * (sheet.bending_modulus * contact_stiffness(case.substrate)) ** 0.5
            ratio = self.greatest("compression") * sheet.stretching_modulus / buckling
            warning = (
                "the sheet would wrinkle, on a scale that the mesh may not resolve; lower the "
                "compression, or take a cell of at most 50 nm, in which the buckles are followed"
            )
            yield Check("compression / wrinkling stress", ratio, 1, warning)

    def _thin_layer(self) -> float:
        """The width over L in which a suspended flake bends at its edges, if that is thin."""
        setup, sheet = self._model.setup, self._model.scales.sheet
        if setup.case.substrate or self.greatest("slope") < 1e-9:
            return 0.0
        tension = sheet.stretching_modulus * self.max_strain + 1e-300
        width = 1e9 * (sheet.bending_modulus / tension) ** 0.5 / setup.frame.length
        return width if width < _THIN else 0.0

    def _error_of_field(self) -> tuple[float, float]:
        """The error of B as this mesh alone shows it, and how much of that to put up with.

        Under friction B jumps where the sliding turns, and its error falls only as the root of the
        spacing. A second recovery leaves a smooth field as it is, and blurs a jump again.
        """
        model, scales, substrate = self._model, self._model.scales, self._model.setup.case.substrate
        smooth = model.spaces.mesh_error(self._ratio("jump", "field", self._no_field, "inner"))
        if not (substrate and substrate.shear_strength):
            return smooth, 0.0
        again = at_owned_nodes(model.spaces, model.recovery(self._recovered[7]).update())[:, 0]
        trusted = ~model.setup.in_margin(model.plate.points) & (owned(self.unresolved) == 0)
        squares = np.array([(again - self.field) ** 2, self.field**2 + self._no_field**2, trusted])
        weights = model.spaces.weights * trusted
        change, whole, area = model.comm.allreduce(squares @ weights) + 1e-300
        jump = scales.field * scales.shear(substrate.shear_strength) / (whole / area) ** 0.5
        return max(smooth, _JUMPS * float(change / whole) ** 0.5), _LASTING * min(float(jump), 1.0)

    def greatest(self, name: str) -> float:
        """The largest value of one of `_sample`'s quantities, outside a scan's margin."""
        return largest(self._model.comm, self._sampled[name][self._sampled["weight"] > 0])

    def _unresolved(self) -> fem.Function:
        """1 at the nodes that any term marks, and at those near enough for it to reach their B."""
        spaces = self._model.spaces
        marked, cells = fem.Function(spaces.nodes), spaces.nodes.dofmap.list
        masks = [term.unresolved() for term in self._model.plate.having(Guide)]
        assign(marked, np.sum([mask for mask in masks if mask is not None], axis=0) > 0)
        for _ in range(2 if spaces.degree == 1 else 1):
            near = marked.x.array[cells].any(axis=1)
            marked.x.array[:] = 0
            marked.x.array[cells[near]] = 1
            marked.x.scatter_reverse(la.InsertMode.add)
            assign(marked, owned(marked) > 0)
        return marked

    def _ratio(
        self, error: str, whole: str, floor: float, over: str = "weight", power: int = 2
    ) -> float:
        """The ratio of two norms. A `whole` below `floor` is round-off, and has no error."""
        sampled, weights = self._sampled, self._sampled[over]
        sums = [np.sum(weights * abs(sampled[name]) ** (power / 2)) for name in (error, whole)]
        top, bottom, area = self._model.comm.allreduce(np.array([*sums, sampled["weight"].sum()]))
        return float(top / max(bottom, floor**power * area, 1e-300)) ** (1 / power)

    def _sample(self) -> dict[str, Array]:
        """What the checks are made of, at Gauss points, with lengths in units of L."""
        model, plate, spaces = self._model, self._model.plate, self._model.spaces
        root, r = ufl.sqrt(plate.epsilon), self._recovered
        grad_v = plate.epsilon * ufl.as_matrix([[r[3], r[4]], [r[5], r[6]]])
        grad_w = root * ufl.grad(plate.w)
        rho = root * forms.curvature(forms.symmetric(r[0], r[1], r[2]), plate.sigma)
        stress = plate.epsilon * plate.crystal.stress(forms.symmetric(*model.strain.field))
        shear = ufl.sqrt((stress[0, 0] - stress[1, 1]) ** 2 / 4 + stress[0, 1] ** 2)
        neglected = forms.curvature_correction(grad_v, grad_w, ufl.grad(grad_v), rho)
        quantities = {
            "weight": 1,
            "slope": ufl.sqrt(grad_w**2),
            "field": r[7] ** 2,
            "jump": (model.field - r[7]) ** 2,
            "strain": model.true_strain**2,
            "strain_error": forms.strain_correction(grad_v) ** 2,
            "curvature": forms.principal_strain(rho),
            "bending": rho**2,
            "curvature_error": neglected**2,
            "compression": shear - ufl.tr(stress) / 2,
        }
        points, values = spaces.sampler(list(quantities.values()), spaces.degree + 1)()
        values[1:] /= values[0]
        sampled, where = dict(zip(quantities, values, strict=True)), spaces.cell_points(points)
        sampled["weight"] *= ~model.setup.in_margin(where * model.scales.length)
        sampled["sheet"] = sampled["weight"].copy()
        sampled["weight"] *= ~self.unresolved.x.array[spaces.nodes.dofmap.list].any(axis=1)[:, None]
        return sampled | {"inner": sampled["weight"] * spaces.region.clear_of_edges(where)}
