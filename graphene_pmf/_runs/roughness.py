"""What the roughness of a real etch adds to B."""

import numpy as np
from scipy import fft

from .._case.scales import contact_stiffness
from .._controls.registry import ControlSet
from .._outputs.result import Result
from .._surfaces.level_set import FWHM
from .._types import Array
from .._units import FLUX_SCALE

_MOST_PIXELS = 1024  # along a side
_BUMPS = 4000  # in all the samples together, which fixes the figures to a few per cent


def add_roughness(result: Result, controls: ControlSet, x: Array) -> None:
    """Enter the rms of the change in B: raw, and averaged over the magnetic length. Local.

    The sheet is taken to follow the rough surface as far as the adhesion's stiffness makes it.
    """
    setup, process, substrate = (
        controls.setup,
        controls.setup.case.process,
        controls.setup.case.substrate,
    )
    if not (process and process.roughness and substrate):
        return
    frame, scales, sheet = setup.frame, setup.scales(), setup.case.sheet
    width = process.roughness_length or process.resolution
    count = fft.next_fast_len(int(max(64, 6 * frame.length / width, 5 * controls.waves)))
    if setup.flake or count > _MOST_PIXELS:
        result.warnings.append(
            "process.roughness is not assessed: it needs a periodic cell of at most "
            f"{_MOST_PIXELS // 6} times process.roughness_length"
        )
        return
    orders = np.meshgrid(
        fft.fftfreq(count, 1 / count), fft.rfftfreq(count, 1 / count), indexing="ij"
    )
    qx, qy = np.moveaxis(np.stack(orders, axis=-1) @ frame.reciprocal, -1, 0)
    q, shape, loads = np.hypot(qx, qy), (count, count), controls.loads(x)
    response = np.sin(3 * (np.arctan2(qy, qx) - np.radians(loads.zigzag_angle))) / (q + (q == 0))
    response = (
        -0.5j * (1 + sheet.poisson_ratio) * response * scales.field * scales.length / scales.strain
    )
    designed = loads._at("surface", frame.grid(count, count, (0, 0)), 6)[:, 3:].T.reshape(3, *shape)
    rms = float(np.std(result.fields["B_T"]))
    magnetic_length = float(np.sqrt(FLUX_SCALE / max(rms, 1e-9)))
    tension = sheet.stretching_modulus * result.summary["max_strain"] / 2
    stiffness = sheet.bending_modulus * (1e9 * q) ** 4 + tension * (1e9 * q) ** 2
    follows = 1 / (1 + stiffness / contact_stiffness(substrate))

    random, squares = np.random.default_rng(0), []
    for _ in range(int(np.clip(_BUMPS * width**2 / frame.area, 1, 200))):
        bumps = (
            fft.rfft2(random.standard_normal(shape))
            * np.exp(-((q * width / FWHM) ** 2) / 2)
            * (q > 0)
        )
        bumps *= process.roughness / np.std(fft.irfft2(bumps, shape)) * follows
        xx, xy, yy = designed + fft.irfft2(-np.array([qx * qx, qx * qy, qy * qy]) * bumps, shape)
        change = response * fft.rfft2(
            xx * yy - xy**2 - designed[0] * designed[2] + designed[1] ** 2
        )
        averaged = change * np.exp(-((q * magnetic_length) ** 2) / 2)
        squares.append([np.var(fft.irfft2(each, shape)) for each in (change, averaged)])
    raw, seen = np.sqrt(np.mean(squares, axis=0)).tolist()
    result.summary["roughness"] = {
        "field_rms_T": rms,
        "raw_T": raw,
        "averaged_T": seen,
        "magnetic_length_nm": magnetic_length,
    }
    if seen > 0.1 * rms:
        result.warnings.append(
            f"a roughness of {process.roughness:.3g} nm adds a random field of {raw:.2g} T; "
            f"averaged over the magnetic length it is {seen:.2g} T, and B itself {rms:.2g} T"
        )
