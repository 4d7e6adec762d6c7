"""From a measured height map to a smooth surface under the domain."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._case.schema import Substrate
from .._errors import InputError, naming
from .._geometry.blur import filtered
from .._geometry.frame import Frame
from .._readers.height_map import HeightMap, refuse_holes
from .._types import Field
from .map_region import MapRegion
from .repair import filled, line_offsets
from .scan_spectrum import LowPass, Spectrum
from .seam import close_seams, faded, without_tilt

if TYPE_CHECKING:
    from .lattice import Period

_SLOPE_KEPT = 0.95  # with less than this, a tenth of the strain is lost and a warning says so
MARGIN = 0.125  # of the domain's smaller width, by default
_SAME_SIZE = 1e-3  # files give their size to about four digits


class Scan:
    """A map as a `surface`: cropped, mended, levelled, smoothed, and periodic if the frame is.

    The mesh resolves up to `most_waves` waves across the frame. A `period` takes the map's place.
    """

    smoothing: float  # the Gaussian's standard deviation, in nm like the others
    shortest_wave: float  # shorter ones were removed; or 0
    wavelength: float  # the shortest that matters to B
    margin: float = 0.0  # the width of the border in which the surface is not the measured one

    def __init__(
        self,
        height_map: HeightMap,
        spec: Substrate,
        frame: Frame,
        smoothing_factor: float = 1.0,
        most_waves: float = np.inf,
        period: "Period | None" = None,
    ) -> None:
        window, repairs = _mended(cropped(height_map, spec), spec)
        if period:
            spec = spec.model_copy(update={"periodic": True, "level": "none"})
        self._spec, self._frame, self._finest = spec, frame, frame.length / most_waves
        self._seamed, self.notes = frame.periodic and not spec.periodic, list(window.notes)
        placed = _placed(window, spec, frame)
        whole = period.tile if period else placed
        patch = self._under(whole)
        whole, measured, inner = self._denoised(whole, patch, period.noise if period else None)
        chosen = self._chosen_filter(inner.denoised(), patch.frame.sides.min())
        self._filter = low_pass = chosen.widened(smoothing_factor)
        if spec.periodic:
            final, level = self._tiled(whole)
        elif frame.periodic:
            final, level = self._made_periodic(whole, chosen.reach)
        else:
            final, level = self._open(whole)
        self.surface, self.wavelength = final.surface, measured.denoised().wavelength(low_pass)
        self.smoothing, self.shortest_wave = low_pass.sigma, low_pass.shortest
        height_kept, slope_kept = (inner.share_kept(low_pass, order) for order in (0, 1))
        origin = placed.frame.origin - np.subtract(window.offset, 0.5) * placed.pixel
        self.description: dict[str, Any] = height_map.describe() | {
            "used_size_nm": list(window.size),
            "origin_nm": origin.tolist(),
            "periodic": spec.periodic,
            "averaged": period.description if period else None,
            "level": "periods" if period else level,
            **repairs,
            "noise_nm": float(np.sqrt(measured.noise.sum())),
            "noise_cutoff_nm": 2 * np.pi / measured.cutoff or None,
            "smoothing_nm": self.smoothing,
            "shortest_wave_nm": self.shortest_wave or None,
            "height_kept": height_kept,
            "slope_kept": slope_kept,
            "relief_lost": slope_kept < _SLOPE_KEPT,
            "wavelength_nm": self.wavelength,
            "margin_nm": self.margin,
        }
        self._note_doubts(placed if period else patch, measured)
        if slope_kept < _SLOPE_KEPT:
            self._note_loss(height_kept, slope_kept)

    def _under(self, whole: MapRegion) -> MapRegion:
        """The pixels under the domain and a few around it; or all of a map that repeats."""
        spec, frame = self._spec, self._frame
        if not spec.periodic and (whole.around(frame, 0).counts < 2).any():
            raise InputError(
                f"{spec.file}: the domain is no wider than a pixel of {whole.pixel.max():g} nm; "
                "check domain.size, or leave out [domain] to use the whole map"
            )
        patch = whole if spec.periodic else whole.around(frame, 4 * whole.pixel.max())
        rounding = 1e-7 * np.ptp(patch.heights) + 1e-14 * abs(patch.heights).max()
        if np.ptp(patch.without_plane()) <= rounding:
            raise InputError(
                f"{spec.file}: the map is flat under the domain, but for a tilt; "
                "use another part, or leave out substrate.file for a flat substrate"
            )
        return patch

    def _denoised(
        self, whole: MapRegion, patch: MapRegion, floor: Field | None
    ) -> tuple[MapRegion, Spectrum, Spectrum]:
        """The map without those short waves in `patch` that are only noise; and two spectra before.

        The second leaves out the margin, where closing the seams makes waves that are not relief.
        """
        spec, seamless, closed = self._spec, patch.heights, replace(patch.frame, periodic=True)
        if not spec.periodic or spec.level in ("plane", "lines"):
            seamless = close_seams(without_tilt(seamless), np.full(2, 0.5))
        spectrum = Spectrum.of(seamless, closed, floor)
        if (spec.smoothing == 0 and not spec.shortest_wave) or spectrum.cutoff > spectrum.q[-1]:
            spectrum = replace(spectrum, cutoff=np.inf)
        else:
            noise = filtered(seamless, closed, lambda square: 1 - spectrum.passed(np.sqrt(square)))
            i, j = np.rint((patch.frame.origin - whole.frame.origin) / whole.pixel).astype(int)
            whole = MapRegion(whole.heights.copy(), whole.frame)
            whole.heights[j : j + noise.shape[0], i : i + noise.shape[1]] -= noise
        inner = Spectrum.of(faded(seamless, MARGIN), closed) if self._seamed else spectrum
        return whole, spectrum, replace(inner, cutoff=spectrum.cutoff)

    def _chosen_filter(self, spectrum: Spectrum, width: float) -> LowPass:
        """The case's; or else one that takes out noise, and waves that the mesh cannot hold."""
        spec = self._spec
        for key in ("smoothing", "shortest_wave"):
            if (length := getattr(spec, key) or 0) > width / 2:
                raise InputError(
                    f"substrate.{key}: {length:g} nm would leave nothing of a map {width:g} nm "
                    "wide; use a small part of that"
                )
        if spec.smoothing is not None:
            return LowPass(spec.smoothing, spec.shortest_wave or 0.0)
        best = spectrum.against_noise()
        if spec.shortest_wave or spectrum.wavelength(best) >= self._finest:
            return LowPass(best.sigma, spec.shortest_wave or best.shortest)
        if self._finest > width / 2:
            raise InputError(
                f"{spec.file}: a mesh as long as the domain resolves none of the relief across its "
                f"{width:g} nm; use substrate.crop to make it shorter"
            )
        return LowPass(best.sigma, max(best.shortest, self._finest))

    def _tiled(self, whole: MapRegion) -> tuple[MapRegion, str]:
        """A map of one period, repeated under the domain; and how it was levelled."""
        frame, own, tilted = self._frame, whole.frame, self._spec.level in ("plane", "lines")
        heights = without_tilt(whole.heights) if tilted else whole.heights
        tile = MapRegion(self._filter(heights, own), own)
        periods = frame.vectors @ np.linalg.inv(own.vectors)
        if frame.periodic and not np.allclose(periods, np.rint(periods), rtol=0, atol=1e-9):
            # The cell is not made of whole tiles, but the map may hold several cells.
            points = own.grid(61, 59)
            here, *moved = (tile.surface(points + step)[:, 0] for step in (0, *frame.vectors))
            if max(np.std(there - here) for there in moved) > 0.02 * here.std():
                raise InputError(
                    f"{self._spec.file}: the map, repeated every {own.sides[0]:g} × "
                    f"{own.sides[1]:g} nm, does not have the period of the domain; leave out "
                    "[domain], or substrate.periodic (a rhombus of edge L needs a map of L × √3 L)"
                )
            tile = tile.resampled(frame)
        return tile, "edges" if tilted else "none"

    def _made_periodic(self, whole: MapRegion, reach: float) -> tuple[MapRegion, str]:
        """The part of the map under a periodic cell, with its seams closed within the margin."""
        spec, frame, width = self._spec, self._frame, self._frame.area / self._frame.length
        self.margin = spec.margin or min(max(MARGIN * width, 4 * reach), width / 4)
        self._require_interior("domain", "use about a tenth of that")
        counts = np.diag(frame.vectors) / whole.pixel
        aligned = frame.vectors[0, 1] == frame.vectors[1, 0] == 0 and not frame.origin.any()
        if aligned and abs(counts - np.rint(counts)).max() < 1e-6 and counts.min() > 1.5:
            patch = whole.part(np.zeros(2), np.rint(counts))
        else:
            patch = whole.around(frame, 8 * whole.pixel.max()).resampled(frame)
        heights, level = patch.heights, "edges" if spec.level in ("auto", "lines") else spec.level
        if level != "none":
            heights = without_tilt(heights) if level == "edges" else patch.without_plane()
            heights = heights - heights.mean()
        closed = close_seams(heights, self.margin * frame.sides[::-1] / frame.area)
        change, closed = MapRegion(closed - heights, frame), self._filter(closed, frame)
        final = MapRegion(closed, Frame(patch.frame.origin, frame.vectors, True))
        if change.slope**2 > 0.05 * final.slope**2:
            self.notes.append(
                f"the relief runs across the map's border, so a margin of {self.margin:.3g} nm was "
                "altered; B is meaningless there, and within about one feature's width of it B "
                "also depends on what lies beyond the scan"
            )
        return final, level

    def _open(self, whole: MapRegion) -> tuple[MapRegion, str]:
        """The part of the map under a flake. Its margin is where the filter feels the map's end."""
        frame, reach, levelled = self._frame, self._filter.reach, self._spec.level != "none"
        spare = (whole.frame.sides - np.ptp(frame.bounds, axis=0)) / 2
        spare -= abs(whole.frame.centre - frame.centre)
        self.margin = self._spec.margin or max(3 * reach - max(float(spare.min()), 0), 0.0)
        self._require_interior("flake", "lower it or substrate.smoothing")
        patch = whole.around(frame, 5 * reach + 0.05 * frame.length)
        heights = patch.without_plane(whole.around(frame, 0)) if levelled else patch.heights
        if reach > 0:
            # Mirrored through its edge, the map keeps its slope there.
            px, py = extra = np.ceil(6 * reach / patch.pixel).astype(int) + 16
            wider = np.pad(heights, [(py, py), (px, px)], mode="reflect", reflect_type="odd")
            counts = patch.counts + 2 * extra
            box = Frame.box((0, 0), counts * patch.pixel, True)
            heights = self._filter(close_seams(wider, 8 / counts), box)[py:-py, px:-px]
        return MapRegion(heights, patch.frame), "plane" if levelled else "none"

    def _require_interior(self, what: str, remedy: str) -> None:
        """Refuse a margin of half the width or more, allowing for rounding in the area."""
        if self.margin >= (width := self._frame.area / self._frame.length) / 2 * (1 - 1e-12):
            raise InputError(
                f"substrate.margin: {self.margin:g} nm on each side leave nothing of a {what} "
                f"{width:g} nm wide; {remedy}"
            )

    def _note_doubts(self, patch: MapRegion, spectrum: Spectrum) -> None:
        if (span := np.ptp(patch.heights)) > patch.frame.length:
            self.notes.append(
                f"the map's heights span {span:.3g} nm, more than its width; check their unit"
            )
        if patch.counts.min() < 16 or self.wavelength < 3 * patch.pixel.max():
            self.notes.append(
                "the map has too few pixels for its features, so B is unreliable; "
                "use a finer scan or a larger substrate.smoothing"
            )
        elif (rms := spectrum.noise.sum() ** 0.5) ** 2 > 0.5 * spectrum.power.sum():
            self.notes.append(f"the map is mostly noise ({rms:.3g} nm rms), so B is unreliable")

    def _note_loss(self, height_kept: float, slope_kept: float) -> None:
        causes = {
            f"smoothing over {self.smoothing:.3g} nm": self.smoothing,
            f"leaving out waves shorter than {self.shortest_wave:.3g} nm": self.shortest_wave,
        }
        cause, remedy = " and ".join(text for text, length in causes.items() if length), ""
        if self._finest and np.isclose(self.shortest_wave, self._finest):
            remedy = "; the mesh holds no shorter waves, so crop the map or raise domain.divisions"
        self.notes.append(
            f"relief is lost: after {cause}, the map has {height_kept:.1%} of its rms height and "
            f"{slope_kept:.0%} of its rms slope, whose square the strain follows{remedy}"
        )


def period_of(height_map: HeightMap, spec: Substrate, frame: Frame) -> "Period | None":
    """The mean period of the map, as that lies under the frame; or None if it does not repeat."""
    from .lattice import find_period

    def found(level: str) -> "Period | None":
        keys = spec.model_copy(update={"periodic": True, "level": level})
        return find_period(_placed(_mended(cropped(height_map, spec), keys)[0], keys, frame))

    period = found(spec.level)
    if spec.level == "auto" and period and period.striped:  # a few periods do not average that out
        return found("lines") or period
    return period


def cropped(height_map: HeightMap, spec: Substrate) -> HeightMap:
    """The whole pixels within `substrate.crop`."""
    if spec.crop is None:
        return height_map
    counts = np.array(height_map.heights.shape[::-1])
    pixel = height_map.size / counts
    low, high = np.rint(np.reshape(spec.crop, (2, 2)) / pixel).astype(int)
    if (low < 0).any() or (high > counts).any() or (high - low < 4).any():
        raise InputError(
            "substrate.crop: give [x0, y0, x1, y1] from the lower left corner, at least 4 pixels "
            f"apart and within the map's {height_map.size[0]:g} × {height_map.size[1]:g} nm"
        )
    heights = height_map.heights[low[1] : high[1], low[0] : high[0]]
    return replace(height_map, heights=heights, size=tuple(((high - low) * pixel).tolist()))


def _mended(height_map: HeightMap, spec: Substrate) -> tuple[HeightMap, dict[str, Any]]:
    """The map with its lines aligned and its holes filled, if the case asks; and what was done."""
    heights, notes = height_map.heights, height_map.notes
    repairs: dict[str, Any] = {}
    if not spec.fill_holes:
        with naming(spec.file):
            refuse_holes(heights)
    if spec.level == "lines":
        offsets = line_offsets(heights)
        heights, repairs["line_offsets_nm"] = heights - offsets[:, None], float(offsets.std())
    if count := int(np.sum(~np.isfinite(heights))):
        heights, repairs["filled_pixels"] = filled(heights), count
        notes += (f"{count} missing pixels were filled in, so B is not measured around them",)
    return replace(height_map, heights=heights, notes=notes), repairs


def _placed(height_map: HeightMap, spec: Substrate, frame: Frame) -> MapRegion:
    """The map with its corner at 0 or, if the domain is then not on it, centred on the domain."""
    size, (low, high) = np.array(height_map.size), frame.bounds
    # A side that is a whole multiple or part of the domain's but for rounding is made exactly so.
    ratio = (high - low) / size
    exact = np.where(ratio > 1, np.rint(ratio), 1 / np.maximum(np.rint(1 / ratio), 1))
    size = np.where(abs(ratio / exact - 1) < _SAME_SIZE, (high - low) / exact, size)
    origin = np.zeros(2)
    if not spec.periodic:
        if (high - low > size * (1 + 1e-9)).any():
            raise InputError(
                f"{spec.file}: the map's {size[0]:g} × {size[1]:g} nm do not cover the domain's "
                f"{high[0] - low[0]:g} × {high[1] - low[1]:g} nm; make domain.size smaller, leave "
                "out [domain], or set substrate.periodic = true if the map is one period"
            )
        if (low < -1e-9 * size).any() or (high > size * (1 + 1e-9)).any():
            origin = (low + high - size) / 2
    origin += (np.array(height_map.offset) - 0.5) * size / height_map.heights.shape[::-1]
    return MapRegion(height_map.heights, Frame.box(origin, origin + size, spec.periodic))
