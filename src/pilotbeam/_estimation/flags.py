"""The tests that make a fit poor. Each allows for how well the noise power is known."""

import numpy as np

from pilotbeam._core.learning import Learnt
from pilotbeam._core.peaks import Peaks
from pilotbeam._core.prior import NEAR_TIE
from pilotbeam._core.search import Search
from pilotbeam._types import Mask, Real

# How often a good fit is taken for a poor one, and how often noise alone passes for a path.
_FALSE_ALARM, _FALSE_DETECTION = 1e-4, 0.01


def tested(search: Search, learnt: Learnt, found: Peaks, used: Real) -> tuple[Real, Mask]:
    """How many times the noise power to assume for each sounding, and which fits are poor.

    Args:
        used: the degrees of freedom that each sounding's reflections have taken up.
    """
    from scipy.special import fdtri

    noise, seen, evidence = learnt.noise, learnt.seen, learnt.evidence
    beams, spare = seen.shape[2], noise.freedom(seen, search.angles)
    freedom, absence = (
        np.maximum(spare - used, 1),
        noise.absent(seen.reshape(len(seen), -1), np.ones(1)),
    )
    total = absence.total
    kinds, which = np.unique(freedom, return_inverse=True)
    allowed = (kinds / 2 * fdtri(kinds, evidence, 1 - _FALSE_ALARM))[which]
    excess = np.where(found.deviance > allowed, 2 * found.deviance / freedom, 1)
    # Errors below −60 dB are within what a fitted table or single precision can promise.
    poor = found.deviance > allowed + 1e-6 * total * noise.perfect

    dimensions, tries = noise.mimicry(beams, search.places)
    chance = fdtri(dimensions, evidence, 1 - _FALSE_DETECTION / tries) * dimensions / 2
    poor |= total - found.deviance < excess * chance
    poor |= found.beyond > excess * fdtri(1, evidence, 1 - _FALSE_ALARM) / 2
    # No beam is left for a check of the fit, although the radio gives more.
    poor |= spare < np.clip(min(noise.radio.strongest or beams, beams) - 1 - search.angles, 0, 1)
    if noise.radio.follows and absence.flat is not None:
        # Reports with no scale must also fit a path better than they fit equal powers. Neighbouring
        # beams are equal where they cross, however, and those may be all that were heard.
        heard = np.count_nonzero(seen > 0, axis=(1, 2))
        many = (heard > 2 + 2 * search.angles) & (2 * heard > beams)
        poor |= many & (absence.flat - found.deviance < NEAR_TIE)
    return excess, poor
