"""From pixels to a smooth surface, judged by the field B of a sheet that conforms to it."""

import json

import numpy as np
import pytest

from graphene_pmf import InputError
from graphene_pmf._case.schema import Substrate
from graphene_pmf._geometry.frame import Frame
from graphene_pmf._readers.heights import HeightMap
from graphene_pmf._surfaces.fourier import FourierSurface
from graphene_pmf._surfaces.grid_surface import GridSurface
from graphene_pmf._surfaces.scan import Scan, cropped

BOX = Frame.box((0, 0), (30, 20), periodic=True)
CELL = Frame.rhombus(10)
XI = np.random.default_rng(0).random((500, 2))


def fourier(frame, order, seed=0):
    modes = [(m, n) for m in range(order + 1) for n in range(-order, order + 1) if (m, n) > (0, 0)]
    amplitudes = np.random.default_rng(seed).normal(0, 0.1, (len(modes), 2))
    return FourierSurface(
        frame, np.array(modes), amplitudes / np.hypot(*np.array(modes).T)[:, None]
    )


def test_a_fourier_surface_is_its_series_at_points_and_on_a_grid():
    modes = np.array([[0, 0], [3, -7], [-3, 7], [-2, -1], [0, 40], [2, 1], [2, 1]])
    amplitudes = np.random.default_rng(0).normal(size=(len(modes), 2))
    surface, points = FourierSurface(CELL, modes, amplitudes), CELL.grid(5, 3)
    q = modes @ CELL.reciprocal
    waves = np.exp(1j * points @ q.T) * (amplitudes @ [1, -1j])
    wanted = (waves @ np.column_stack([np.ones(len(q)), 1j * q, -q[:, 0] * q[:, 1]])).real
    assert surface(points)[:, [0, 1, 2, 4]] == pytest.approx(wanted)
    on_grid = surface.sums.on_grid((np.arange(5) + 0.5) / 5, (np.arange(3) + 0.5) / 3)
    assert pytest.approx(surface(points)) == on_grid.reshape(6, -1).T


def pixels(surface, frame, nx, ny):
    return surface(frame.grid(nx, ny))[:, 0].reshape(nx, ny).T


def measure(surface, nx, ny, noise=0.0, digits=6, frame=BOX):
    z = pixels(surface, frame, nx, ny)
    z = z + np.random.default_rng(1).normal(0, noise * z.std(), z.shape)
    return HeightMap(np.char.mod(f"%.{digits - 1}e", z).astype(float), tuple(frame.sides))


def field(surface, frame=BOX, n=96):
    """B on a grid, but for a constant factor."""
    wx, wy = surface(frame.grid(n, n))[:, 1:3].T.reshape(2, n, n)
    k = np.fft.fftfreq(n, 1 / n)
    qx, qy = (np.stack(np.meshgrid(k, k, indexing="ij"), -1) @ frame.reciprocal).transpose(2, 0, 1)
    xx, yy, xy = np.fft.fft2([wx * wx, wy * wy, wx * wy])
    kernel = -1j * np.sin(3 * np.arctan2(qy, qx)) / np.maximum(np.hypot(qx, qy), 1e-9)
    return np.fft.ifft2(kernel * (qy**2 * xx + qx**2 * yy - 2 * qx * qy * xy)).real


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def test_the_spline_converges_at_its_order_on_an_oblique_cell():
    exact, points = fourier(CELL, 2), CELL.cartesian(3 * XI - 1)
    found = [GridSurface(pixels(exact, CELL, 5 * n, 4 * n), CELL)(points) for n in (4, 8)]
    coarse, fine = (np.linalg.norm(values - exact(points), axis=0) for values in found)
    assert (np.log2(coarse / fine) > np.array([6, 5, 5, 4, 4, 4]) - 0.3).all()
    assert error(found[1], exact(points)) < 1e-4


def test_an_open_spline_reproduces_a_cubic_and_has_consistent_derivatives():
    frame = Frame(np.array([1.0, -2]), CELL.vectors, periodic=False)

    def cubic(points):
        x, y = points.T
        return np.column_stack(
            [x**3 - x * y**2, 3 * x**2 - y**2, -2 * x * y, 6 * x, -2 * y, -2 * x]
        )

    points = frame.cartesian(0.2 + 0.6 * XI)
    surface = GridSurface(pixels(cubic, frame, 7, 4), frame)
    np.testing.assert_allclose(surface(points), cubic(points), atol=1e-9)
    rough = GridSurface(np.random.default_rng(0).random((9, 12)), frame)
    points = frame.cartesian(1.8 * XI - 0.4)
    for step, columns in zip(1e-5 * np.eye(2), ([1, 3, 4], [2, 4, 5]), strict=True):
        differences = (rough(points + step) - rough(points - step))[:, :3] / 2e-5
        np.testing.assert_allclose(differences, rough(points)[:, columns], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("order", "nx", "ny", "digits", "noise", "tolerance"),
    [
        (3, 48, 32, 4, 0, 0.003),
        (2, 256, 192, 4, 0, 0.003),
        (3, 64, 48, 6, 0.002, 0.006),
        (3, 128, 96, 6, 0.01, 0.015),
    ],
)
def test_the_defaults_keep_the_field(periodic, order, nx, ny, digits, noise, tolerance):
    exact = fourier(BOX, order)
    found = measure(exact, nx, ny, noise, digits)
    scan = Scan(found, Substrate(periodic=periodic), BOX)
    assert error(field(scan.surface), field(exact)) < tolerance
    assert scan.wavelength == pytest.approx(1 / np.hypot(order / 30, order / 20), rel=0.3)
    assert (scan.margin == 0) == periodic
    assert scan.notes == []
    if noise:
        assert scan.description["noise_nm"] == pytest.approx(noise * found.heights.std(), rel=0.1)


def test_the_reported_smoothing_reproduces_the_surface():
    found, points = measure(fourier(BOX, 12), 64, 48, 0.02), BOX.cartesian(XI)
    first = Scan(found, Substrate(), BOX)
    json.dumps(first.description, allow_nan=False)
    again = Scan(found, Substrate(smoothing=f"{first.smoothing!r} nm"), BOX)
    np.testing.assert_array_equal(again.surface(points), first.surface(points))
    assert Scan(found, Substrate(), BOX, 1.5).smoothing == 1.5 * first.smoothing


def test_smoothing_is_gaussian():
    wave = FourierSurface(BOX, np.array([[2, -1]]), np.array([[0.1, 0.05]]))
    scan = Scan(measure(wave, 60, 40), Substrate(smoothing="1 nm"), BOX)
    kept = np.exp(-0.5 * (2 * np.pi) ** 2 * ((2 / 30) ** 2 + (1 / 20) ** 2))
    assert error(scan.surface(20 * XI), kept * wave(20 * XI)) < 5e-3


def test_a_bump_on_a_tilted_stage():
    def bump(points):
        x, y = (points - [14, 11]).T
        return np.exp(-(x**2) / 8 - y**2 / 5)[:, None] * np.column_stack([x**0, -x / 4, -0.4 * y])

    tilted = measure(lambda p: bump(p) + (p @ [0.02, -0.01])[:, None], 96, 64, 0.002)
    assert error(field(Scan(tilted, Substrate(), BOX).surface), field(bump)) < 0.01


def test_a_cut_through_relief_is_altered_only_in_its_margin():
    wide = Frame.box((0, 0), (90, 60), periodic=True)
    exact = fourier(wide, 24)
    scan = Scan(measure(exact, 96, 64), Substrate(level="none"), BOX)
    inner = scan.margin + 1 + XI * (BOX.sides - 2 * scan.margin - 2)
    assert error(scan.surface(inner), exact(inner)) < 0.005
    # No step or kink is left, which would show as a far larger curvature on the seam.
    seam = np.vstack([XI * [0, 20], XI * [30, 0]])
    assert abs(scan.surface(seam)[:, 3:]).max() < 1.5 * abs(exact(inner)[:, 3:]).max()
    middle = np.s_[29:67, 29:67]
    assert error(field(scan.surface)[middle], field(exact, wide, 288)[middle]) < 0.1
    assert "runs across the map's border" in scan.notes[0]


def test_only_what_the_mesh_cannot_hold_is_left_out_and_the_loss_is_stated():
    long = FourierSurface(BOX, np.array([[10, 0]]), np.array([[0.1, 0.0]]))
    both = FourierSurface(BOX, np.array([[10, 0], [40, 0]]), np.array([[0.1, 0], [0.025, 0]]))
    found, points = measure(both, 256, 128, 0.002), BOX.cartesian(XI)
    fine, coarse = (Scan(found, Substrate(), BOX, most_waves=waves) for waves in (64, 24))
    assert error(fine.surface(points)[:, 1], both(points)[:, 1]) < 0.01
    assert fine.notes == [] and not fine.shortest_wave
    assert error(coarse.surface(points)[:, 1], long(points)[:, 1]) < 0.01
    # The two waves are equally steep, and their heights are as 4 to 1.
    assert coarse.description["slope_kept"] == pytest.approx(0.5**0.5, abs=0.01)
    assert coarse.description["height_kept"] == pytest.approx(4 / 17**0.5, abs=0.01)
    assert "relief is lost" in coarse.notes[0]


def test_a_noisy_cut_through_many_periods_keeps_them_and_can_be_made_again():
    wide = Frame.box((0, 0), (91, 61), periodic=True)
    exact = FourierSurface(wide, np.array([[37, 0], [0, 25]]), np.full((2, 2), 0.02))
    found = measure(exact, 256, 192, 0.2)
    scan, points = Scan(found, Substrate(), BOX), BOX.cartesian(0.2 + 0.6 * XI)
    slopes = scan.surface(points)[:, 1:3], exact(points)[:, 1:3]
    assert np.linalg.norm(slopes[0]) / np.linalg.norm(slopes[1]) == pytest.approx(1, abs=0.03)
    saved = {"smoothing": f"{scan.smoothing!r} nm", "shortest_wave": f"{scan.shortest_wave!r} nm"}
    again = Scan(found, Substrate(**saved), BOX)
    np.testing.assert_array_equal(again.surface(points), scan.surface(points))


def spot(points):
    x, y = (points - [14, 11]).T
    return np.exp(-(x**2) / 8 - y**2 / 5)[:, None]


def egg_crate(points):
    return FourierSurface(BOX, np.array([[4, 0], [0, 3]]), np.full((2, 2), 0.1))(points)


@pytest.mark.parametrize(
    ("surface", "limit"), [(spot, 0.05), (egg_crate, 0.1), (fourier(BOX, 3), 0.1)]
)
def test_aligning_lines_takes_out_offsets_and_leaves_relief_that_runs_along_them(surface, limit):
    """Relief that fills the map hides the offsets that have its own wavelengths, so they stay."""
    found = measure(surface, 128, 128, 0.002)
    clean = field(Scan(found, Substrate(), BOX).surface)
    found.heights[:] += np.random.default_rng(2).normal(0, 0.1 * found.heights.std(), (128, 1))
    raw, aligned = (Scan(found, Substrate(level=level), BOX) for level in ("auto", "lines"))
    assert error(field(raw.surface), clean) > 0.5
    assert error(field(aligned.surface), clean) < limit


def test_small_holes_are_filled_on_request():
    exact = fourier(BOX, 2)
    found = measure(exact, 96, 64)
    found.heights[20:24, 30:35] = found.heights[40] = found.heights[0, 0] = np.nan
    with pytest.raises(InputError, match="fill_holes = true"):
        Scan(found, Substrate(), BOX)
    scan = Scan(found, Substrate(fill_holes=True, periodic=True), BOX)
    assert error(field(scan.surface), field(exact)) < 0.02
    assert "117 missing pixels" in scan.notes[0]
    found.heights[10:19, 60:69] = np.nan
    with pytest.raises(InputError, match=r"too wide to fill: row 50 from the top, column 65"):
        Scan(found, Substrate(fill_holes=True), BOX)
    found.heights[::4] = np.nan
    with pytest.raises(InputError, match="at most 614 are filled"):
        Scan(found, Substrate(fill_holes=True), BOX)


def test_cropping_moves_the_origin_and_may_leave_out_holes():
    exact = fourier(BOX, 2)
    found = measure(exact, 60, 40)
    found.heights[0, 0] = np.nan
    spec = Substrate(crop=["5 nm", "2 nm", "25.1 nm", "18 nm"], level="none")
    assert cropped(found, spec).size == (20, 16)
    scan = Scan(found, spec, Frame.box((0, 0), (20, 16), periodic=False))
    points = XI * [20, 16]
    assert error(scan.surface(points), exact(points + np.array([5, 2]))) < 0.01
    with pytest.raises(InputError, match=r"substrate\.crop"):
        cropped(found, Substrate(crop=["0 nm", "0 nm", "31 nm", "5 nm"]))


@pytest.mark.parametrize(
    ("frame", "shift"),
    [
        (Frame.box((-8, -8), (8, 8), periodic=False), (15, 10)),
        (Frame.box((0, 0), (17.3, 12.1), periodic=True), (0, 0)),
        (CELL, (15, 10 - 5 * 3**0.5)),
    ],
    ids=["disc", "rectangle", "rhombus"],
)
def test_a_smaller_domain_takes_its_part_of_the_map(frame, shift):
    exact = fourier(BOX, 3)
    scan = Scan(measure(exact, 96, 64), Substrate(level="none"), frame)
    points = frame.cartesian(0.2 + 0.6 * XI if frame.periodic else XI)
    assert error(scan.surface(points), exact(points + shift)) < 0.01


def test_a_periodic_map_under_a_rhombus():
    exact, points = fourier(CELL, 2), CELL.cartesian(2 * XI)
    two_cells = measure(exact, 49, 85, frame=Frame.box((0, 0), (10, 10 * 3**0.5), periodic=True))
    rounded = HeightMap(two_cells.heights, (10, 17.32))
    scan = Scan(rounded, Substrate(periodic=True), CELL)
    assert error(scan.surface(points), exact(points)) < 0.002
    with pytest.raises(InputError, match="does not have the period"):
        Scan(measure(fourier(BOX, 2), 48, 32), Substrate(periodic=True), CELL)


def test_values_at_the_corners_of_pixels_keep_their_position():
    exact = fourier(BOX, 2)
    heights = exact(BOX.grid(48, 32, (0, 0)))[:, 0].reshape(48, 32).T
    scan = Scan(HeightMap(heights, (30, 20), offset=(0, 0)), Substrate(), BOX)
    assert error(scan.surface(20 * XI)[:, 1:], exact(20 * XI)[:, 1:]) < 0.002


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [(2, 2), (4, 3), (9, 17)])
def test_a_tiny_map_gives_a_surface_and_a_warning(shape, periodic):
    found = HeightMap(np.random.default_rng(0).random(shape), (30, 20))
    scan = Scan(found, Substrate(), Frame.box((0, 0), (30, 20), periodic))
    assert abs(scan.surface(20 * XI)[:, 0]).max() < 5
    assert any("too few pixels" in note for note in scan.notes)


def test_what_cannot_be_used():
    found = measure(fourier(BOX, 2), 48, 32)
    with pytest.raises(InputError, match="do not cover"):
        Scan(found, Substrate(), Frame.box((0, 0), (31, 20), periodic=True))
    with pytest.raises(InputError, match=r"substrate\.margin"):
        Scan(found, Substrate(margin="10 nm"), BOX)
    with pytest.raises(InputError, match=r"substrate\.smoothing"):
        Scan(found, Substrate(smoothing="1 um"), BOX)
    with pytest.raises(InputError, match="flat"):
        Scan(HeightMap(np.add.outer(np.arange(9.0), np.arange(8)), (30, 20)), Substrate(), BOX)
