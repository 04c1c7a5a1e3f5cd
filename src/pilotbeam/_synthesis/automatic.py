"""Automatic ambiguity control: the beams with the least real error at the stated SNR."""

import math

import numpy as np

from pilotbeam._bounds.scores import Scores
from pilotbeam._limits import MAX_BEAMS
from pilotbeam._synthesis.baselines import matched, strongest
from pilotbeam._synthesis.budget import Budget
from pilotbeam._synthesis.exchange import Relaxation
from pilotbeam._synthesis.nonconvex import Search


def least_real_error(relaxation: Relaxation, budget: Budget) -> Scores:
    """Minimise the predicted error, outliers included, with matched beams among the candidates."""
    link, reception = relaxation.scores.link, relaxation.scores.reception
    ample = math.ceil(float(np.prod(1 + link.tx.cells))) + link.tx.region.dimension
    beams = link.scenario.beams or min(ample, link.tx.outputs, MAX_BEAMS)
    plain = Scores(
        link, reception, strongest(matched, link, reception, beams, by_real_error=True).weights
    )
    search = Search(relaxation, beams, budget)
    best = search.run([plain.weights])
    return min(best, plain, key=search.merit)
