"""What `estimate` returns."""

from dataclasses import dataclass, field
from typing import Any

from pilotbeam._display import Displayed, Tabular
from pilotbeam._types import Complex, Index, Mask, Real


@dataclass(frozen=True, eq=False, kw_only=True)
class Paths(Displayed):
    """Every path found, the strongest first: shape (soundings, most paths), padded with NaN.

    Attributes:
        count: how many each sounding has, shape (soundings,). It is 0 for one that gives NaN.
        gain: complex, in the units of the samples.
    """

    count: Index
    aod_deg: Real | None = None
    aod_elevation_deg: Real | None = None
    aoa_deg: Real | None = None
    aoa_elevation_deg: Real | None = None
    delay_s: Real | None = None
    gain: Complex


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates(Tabular):
    """The main path of each sounding. What the link cannot measure is None.

    A sounding that is all zero or not finite gives NaN and `poor_fit`.

    Attributes:
        aod_deg, aoa_deg: azimuths, on the same turn as the scenario's range.
        aod_std_deg and its kin: the root of the bound at the estimate, for the observed SNR. Where
            there may be a reflection, it is the deviation of the posterior.
        delay_s, delay_std_s: with a band, the delay from 0 to 1 / spacing, and its deviation.
        best_beam: with a book, the place in it of the beam to serve with: the one whose expected
            gain is highest. It is −1 for a sounding that gives NaN.
        gain: the path's complex gain α, in the units of the samples.
        snr_db: |α|² over `noise_power`.
        ambiguous: another, distant angle fits nearly as well.
        poor_fit: no path stands out of the noise, the paths found do not explain the sounding, or
            the main one lies outside the range.
        paths: the main path and all others.
        noise_power: as given, or as estimated from the residuals of all soundings. For patterns
            it is not estimated, and unless it is given, it and `snr_db` are NaN.
        warnings: what the soundings together show that the scenario does not state.
    """

    aod_deg: Real | None = None
    aod_std_deg: Real | None = None
    aod_elevation_deg: Real | None = None
    aod_elevation_std_deg: Real | None = None
    aoa_deg: Real | None = None
    aoa_std_deg: Real | None = None
    aoa_elevation_deg: Real | None = None
    aoa_elevation_std_deg: Real | None = None
    delay_s: Real | None = None
    delay_std_s: Real | None = None
    best_beam: Index | None = None
    gain: Complex
    snr_db: Real
    ambiguous: Mask
    poor_fit: Mask
    paths: Paths = field(default=None, repr=False)  # type: ignore[assignment]
    noise_power: float
    warnings: tuple[str, ...] = ()
    # Of the errors in the AoD's azimuth and elevation, for `locate`.
    _aod_correlation: Real | float = field(default=0.0, repr=False)
    # The first sounding's signal, noise, samples and point, for its picture.
    _first: Any = field(default=None, repr=False)

    @property
    def flagged(self) -> Mask:
        return self.ambiguous | self.poor_fit

    def __len__(self) -> int:
        return len(self.gain)

    def to_dict(self) -> dict[str, Any]:
        """Columns by name. Those of the paths come last, as `paths.aod_deg.0` and its kin."""
        columns = {k: v for k, v in super().to_dict().items() if not k.startswith("paths.")}
        for name, values in vars(self.paths).items() if self.paths else ():
            if name == "count":
                columns["paths.count"] = values
            elif values is not None:
                columns |= {f"paths.{name}.{i}": column for i, column in enumerate(values.T)}
        return columns
