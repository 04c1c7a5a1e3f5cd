"""What the receiver hears: the one model that bounds, design, estimation and simulation take.

A `Noise` draws soundings, says how well each angle explains one, how much information there
is at an angle, and how easily two angles are confused. Its kinds are complex samples, from a
perfect radio or a disturbed one, and power reports.
"""

from pilotbeam._arrays import Manifold
from pilotbeam._core.confusion import Confusion
from pilotbeam._core.leakage import Leak, Leakage
from pilotbeam._core.noise.base import Information, LocalFit, Noise
from pilotbeam._core.noise.gaussian import Gaussian
from pilotbeam._core.noise.phase import PhaseErrors
from pilotbeam._core.noise.power import PowerReports
from pilotbeam._core.radio import Imperfections

__all__ = [
    "Confusion",
    "Gaussian",
    "Imperfections",
    "Information",
    "Leak",
    "Leakage",
    "LocalFit",
    "Noise",
    "PhaseErrors",
    "PowerReports",
    "noise_of",
]


def noise_of(radio: Imperfections, manifold: Manifold, gain: float) -> Noise:
    """What a radio measures of one end, whose beams can give about `gain` to all of its range."""
    leakage = Leakage(manifold, radio) if radio.leaks else None
    if radio.reports_power:
        return PowerReports(radio, leakage, gain)
    kind = PhaseErrors if radio.drift or radio.phase_noise or leakage else Gaussian
    return kind(radio, leakage, gain)
