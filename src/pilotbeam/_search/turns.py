"""Beams for both ends, each found in turn for what the other gives it.

Taking turns stops wherever the two angles' errors are equal, which they can be at any ratio of
information to gain. So the transmitter is also told of a receiver with more gain or less, and the
receiver then makes up for the change.
"""

import math
from collections.abc import Callable

from pilotbeam._bounds.scores import Scores
from pilotbeam._convex.both_ends import natural_ratio
from pilotbeam._convex.budget import Budget, scan_seconds
from pilotbeam._errors import InfeasibleError
from pilotbeam._scenario import Link
from pilotbeam._scenario.mirror import terms_of
from pilotbeam._search.baselines import strongest, usual
from pilotbeam._types import Complex

# The logarithms of the factors by which the receiver's gain is misstated.
_BIASES = (0.4, 0.2, 0.1)
# Errors that differ by a smaller share count as equal.
_TIE = 3e-3
# The baseline takes turns for so many nominal seconds of one scan each.
_SCAN_SECONDS = 0.1


def in_turns(
    link: Link,
    solve: Callable[[Link], Complex],
    ratio: float,
    error: Callable[[Scores], float],
    go_on: Callable[[Scores], bool],
) -> Scores:
    """The pair of beam sets with the least `error`.

    Args:
        solve: gives one end's beams.
        ratio: a first guess of either end's least information over its least gain.
        go_on: whether to try for a better pair than this.
    """

    def facing(end: Link, other: Scores, bias: float = 0.0) -> Link:
        information = other.information.worst if end.wants_aoa else 1.0
        gain = other.gain.worst * math.exp(bias)
        return end.facing(other.weights, max(gain, 1e-9), max(information, 1e-9))

    def turn(request: Link) -> tuple[float, Scores, Scores]:
        tx = Scores(request, solve(request))
        with terms_of(mirrored=True):
            rx = Scores(answer := facing(link.mirror, tx), solve(answer))
        pair = Scores(link.hearing(rx.weights), tx.weights)
        return error(pair), pair, rx

    gain = link.mirror.typical_gain
    least, best, rx = turn(link.facing(None, gain, ratio * gain))

    def gained(bias: float) -> float:
        """The share by which another turn lowers the error. Its pair is kept if it does."""
        nonlocal least, best, rx
        try:
            found = turn(facing(link, rx, bias)) if go_on(best) else (least, best, rx)
        except InfeasibleError:
            return -1.0
        change = 1 - found[0] / least
        least, best, rx = found if found[0] < least else (least, best, rx)
        return change

    joint = link.wants_aod and link.wants_aoa
    while gained(0.0) > _TIE and joint:
        pass
    for bias in _BIASES if joint else ():
        changes = []
        for signed in (bias, -bias):
            changes.append(gained(signed))
            if changes[-1] > _TIE:
                while gained(signed) > _TIE:
                    pass
                break
        if max(map(abs, changes)) <= _TIE:  # one angle has information to spare
            break
    return best


def usual_beams(
    link: Link,
    beams: int,
    *,
    by_real_error: bool,
    hopeful: Callable[[Scores], bool] = lambda _: True,
) -> Scores:
    """The baseline at its best, constraints aside, and at a swept receiver too.

    There the turns end once a pair is no longer `hopeful`.
    """

    def solve(end: Link) -> Complex:
        count = link.chains if end.scenario._is_mirror else beams
        return strongest(usual(end), end, count, by_real_error=by_real_error).weights

    def error(pair: Scores) -> float:
        return pair.prediction.rmse_deg(link.snr) if by_real_error else pair.bound_deg

    def go_on(pair: Scores) -> bool:
        scan = max(scan_seconds(link, beams), scan_seconds(link.mirror, link.chains))
        budget.spend(scan * max(len(usual(end)) for end in (link, link.mirror)) ** 2)
        return budget.seconds > 0 and hopeful(pair)

    if not link.scenario._swept:
        return Scores(link, solve(link))
    budget = Budget(_SCAN_SECONDS)
    return in_turns(link, solve, natural_ratio(link), error, go_on)
