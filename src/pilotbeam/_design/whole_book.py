"""The limit for beams that are known by their patterns: the bound with every one of them."""

import numpy as np

from pilotbeam._convex.certificate import Certificate, every_pattern, most_information
from pilotbeam._convex.exchange import Relaxation
from pilotbeam._scenario import Link
from pilotbeam._solver import Outcome


def whole_book(link: Link) -> Relaxation:
    """In place of the convex optimum. Its proof is the direction in which the book is weakest."""
    scores = every_pattern(link)
    worst = scores.information.points[:1]
    proof = Certificate({"information": worst}, {"information": np.ones((1, 1, 1), complex)})
    information = most_information(proof, link)
    return Relaxation(link, Outcome.SOLVED, None, proof, information, scores.weights)
