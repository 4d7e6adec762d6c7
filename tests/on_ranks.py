"""Run by test_parallel.py: every kind of job, with the fields saved under the given name."""

import sys
from pathlib import Path

import numpy as np
from cases import KAGOME, ROWS, cell, design, disc, scaled, to_design
from contact_cases import feature
from device_cases import electrode, ribbon
from mpi4py import MPI
from real_cases import three_cosines

import graphene_pmf as pmf

points = [{"pressure": "0 bar", "amplitude": "8 T"}, {"pressure": "900 bar", "amplitude": "12 T"}]
small = {"divisions": 10, "refine": False}
uniform = {"pattern": "uniform", "amplitude": "0.05 T", "weight": "r < 150"}
square = {"shape": "rectangle", "size": "10 nm", "edge": {"left": "clamped", "top": "clamped"}}
scan = Path(f"{sys.argv[1]}.{MPI.COMM_WORLD.rank}.npy")
np.save(scan, np.outer(np.hanning(40), np.hanning(32)) ** 3)
measured = {"file": scan, "size": "40 nm", "unit": "nm", "placement": "measured"}
results = {
    "measured": pmf.solve(pmf.Case(domain=small, substrate=measured)),
    "measured flake": pmf.solve(disc(30, 4, substrate=measured)),
    "periodic": pmf.solve(cell(20, substrate={"coefficients": ROWS}, target=KAGOME)),
    "by slabs": pmf.solve(cell(81, substrate={"coefficients": ROWS})),
    "two meshes": pmf.solve(cell(substrate={"coefficients": ROWS}, target=KAGOME)),
    "cubic torus": pmf.solve(
        cell(4, substrate={"coefficients": ROWS}).replace(domain={"element": "hhj"})
    ),
    "smallest": pmf.solve(cell(3, substrate={"coefficients": ROWS})),
    "lifted": pmf.solve(
        cell(
            10,
            substrate={"coefficients": scaled(7), "placement": "pressed"},
            solver={"linear": "direct"},
        )
    ),
    "tent": pmf.solve(
        cell(20, domain={"size": "500 nm"}, substrate={"transfer_pressure": "80 bar"}).replace(
            features=feature("pillar", diameter=120, height=40, edge_radius=30)
        )
    ),
    "bubble": pmf.solve(disc(100, 6, substrate={}, bubble={"volume": "4000 nm^3"})),
    "refined": pmf.solve(
        cell(12, sheet={"model": "refined"}, substrate={"coefficients": scaled(3)})
    ),
    "friction": pmf.solve(three_cosines(1.64, 16)),
    "bubble with friction": pmf.solve(
        disc(400, 16, domain={"element": "p1"}, bubble={"volume": "2e5 nm^3"}).replace(
            substrate={"shear_strength": "20 MPa"}
        )
    ),
    "buckled": pmf.solve(disc(20, 5, sheet={"prestrain": -2e-4})),
    "patches": pmf.solve(
        cell(8, domain=square | {"element": "p1"}, substrate={"coefficients": ROWS})
    ),
    "layers": pmf.solve(disc(40, 5, load={"pressure": "10 bar"})),
    "starts": design(to_design(order=1, domain=small, design={"starts": 3, "max_slope": 0.08})),
    "points": design(to_design(order=1, domain=small, design={"operating_points": points})),
    "cavity": design(
        disc(
            1000, 5, domain={"refine": False}, load={"pressure": "10 bar"}, target=uniform
        ).replace(design={"controls": ["cavity_shape"], "max_iterations": 2})
    ),
}
arrays = {f"{name} {key}": r.fields[key] for name, r in results.items() for key in ("xy_nm", "B_T")}
case = cell(9, substrate={"coefficients": ROWS}, target=KAGOME, design={"operating_points": points})
functional = pmf.reduced_functional(case)
arrays["gradient"] = functional.derivative().values
arrays["tangent"] = float(functional.tlm(functional.controls[0].control))
pads = [electrode(120, -60, 420, 250, 30, 30)]
gated = disc(1000, 4, sheet={"prestrain": 0.001}, gate={"distance": "100 nm"}, electrodes=pads)
arrays["frequencies"] = pmf.modes(pmf.solve(gated), count=3).summary["frequencies_Hz"]
pulls = [{"x": "190 nm", "y": "100 nm", "width": "90 nm", "force": ["10 nN", "30 nN"]}]
pulled = ribbon(8, sheet={"prestrain": 0.002}, actuators=pulls, outline={"order": 2})
for observable, device, controls in (
    ("frequency", gated, ["gate", "electrodes"]),
    ("rippling", pulled, ["actuators", "outline"]),
):
    goal = {"observable": observable, "goal": "maximize"}
    functional = pmf.reduced_functional(device.replace(target=goal, design={"controls": controls}))
    arrays[observable] = functional.derivative().values
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    np.savez(sys.argv[1], **arrays)
