"""The one model of a sounding, under design, estimation, tracking and simulation.

Three things are kept apart. The `Signal` is the noise-free sounding of one path. The `Noise` is how
a report is distributed about that. A `Prior` is what is known of the path beforehand. `peaks` takes
all three and gives the angles, and the noise alone gives the information and the confusion that a
design trades.
"""

from pilotbeam._arrays import Manifold
from pilotbeam._core.confusion import Confusion
from pilotbeam._core.leakage import Leak, Leakage
from pilotbeam._core.noise.base import Noise
from pilotbeam._core.noise.gaussian import Gaussian
from pilotbeam._core.noise.phase import PhaseErrors
from pilotbeam._core.noise.power import PowerReports
from pilotbeam._core.radio import Imperfections

__all__ = ["Confusion", "Imperfections", "Leak", "Leakage", "Noise", "noise_of"]


def noise_of(radio: Imperfections, manifold: Manifold, gain: float) -> Noise:
    """At one end of a radio's link, whose beams can give about `gain` to all of its range."""
    leakage = Leakage(manifold, radio) if radio.leaks else None
    if radio.reports_power:
        return PowerReports(radio, leakage, gain)
    return (PhaseErrors if radio.drift or radio.phase_noise else Gaussian)(radio, leakage, gain)
