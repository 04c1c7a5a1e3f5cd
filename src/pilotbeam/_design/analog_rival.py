"""Whether phase shifters beat a digital design once its back-off is counted."""

from collections.abc import Iterator
from contextlib import suppress

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.budget import Budget, scan_seconds
from pilotbeam._design.design import best_weights
from pilotbeam._design.evaluation import Evaluation
from pilotbeam._errors import InfeasibleError
from pilotbeam._scenario import Link
from pilotbeam._search.baselines import matched, strongest
from pilotbeam._search.spaces import on_hardware
from pilotbeam._threads import single_threaded

# Nominal seconds for a search, and the most that one scan may take of them.
_SEARCH = 0.25
_SCAN = 0.03


def winning_analog_bound_deg(digital: Evaluation) -> float | None:
    """The bound at the power sent of analog beams that beat these, if any are found quickly.

    They meet every constraint. Under automatic control their real error is the lower one too.
    """
    analog = {"hardware": {"kind": "analog"}, "recovery": "tolerant", "beams": digital.beams}
    with single_threaded():
        link = Link(digital.scenario.replace(analog))
        own = Scores(link, digital.weights)
        for rival in _rivals(own):
            bound = rival.bound_deg_at(rival.sent_snr)
            if bound >= digital.sent_bound_deg or rival.shortfalls():
                continue
            if not link.automatic or _real_error(rival) < _real_error(own):
                return bound
    return None


def _rivals(digital: Scores) -> Iterator[Scores]:
    """Analog beams, the quickest to find first."""
    link, beams = digital.link, digital.weights.shape[1]
    yield Scores(link, on_hardware(digital.weights, link))
    if scan_seconds(link, beams) < _SCAN:
        plain = strongest(matched, link, beams, by_real_error=link.automatic)
        yield Scores(link, plain.weights)
        with suppress(InfeasibleError):
            yield best_weights(link, Budget(_SEARCH))[0]


def _real_error(scores: Scores) -> float:
    return scores.prediction.rmse_deg(scores.sent_snr)
