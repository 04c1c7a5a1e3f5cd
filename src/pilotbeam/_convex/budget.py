"""How much work a design may do."""

import math
import time
from dataclasses import dataclass

from pilotbeam._scenario import Link

# The plan stops this far short of the deadline, as a fraction of its work. See `Budget.within`.
_SEQUEL_RESERVE = 0.25


def nominal_seconds(*, calls: float = 0, values: float = 0, products: float = 0) -> float:
    """The time that a count of work stands for. No other code knows a machine's speed.

    Args:
        calls: of a kernel of a few dozen array operations.
        values: array entries that pass through a few elementwise operations.
        products: complex multiplications within matrix products.
    """
    return 2e-4 * calls + 1e-8 * values + 2e-10 * products


def scan_seconds(link: Link, beams: int) -> float:
    """The nominal time to find the worst cases of some weights over the continuous range."""
    cells = link.tx.cell_count
    responses = min(150 * cells * link.tx.region.dimension**3, 40_000) * link.tx.outputs
    responses *= (nodes := link.judged.size)
    pairs = min(10 * cells * link.tx.region.dimension, 2_500) ** 2
    return nominal_seconds(
        calls=10 * nodes, values=responses + 6 * pairs, products=responses * beams
    )


@dataclass
class Budget:
    """Work is planned in nominal seconds, counted from problem sizes, so that results repeat.

    The clock is a backstop for a slow or busy machine.

    Attributes:
        seconds: nominal seconds left.
        deadline: the `time.monotonic()` at which the search stops improving.
        grace: seconds after that in which it may still repair a constraint.
        ran_out: whether either has cut a search short.
        spent: nominal seconds used so far.
    """

    seconds: float
    deadline: float = math.inf
    grace: float = 0.0
    ran_out: bool = False
    spent: float = 0.0

    @classmethod
    def within(cls, time_limit: float, link: Link) -> "Budget":
        """What is left of the limit after a reserve for scoring the result."""
        left = max(time_limit - 3 * scan_seconds(link, link.scenario.beams or 48), 0.3 * time_limit)
        return cls(0.6 * left, time.monotonic() + 0.75 * left, 0.17 * left)

    def spend(self, seconds: float) -> None:
        self.seconds -= seconds
        self.spent += seconds

    def overdue(self) -> bool:
        late = time.monotonic() > self.deadline
        self.ran_out |= late
        return late

    def use_grace(self) -> bool:
        """Move a passed deadline back, once. Return whether there is time left."""
        if self.overdue():
            self.deadline, self.grace, self.seconds = self.deadline + self.grace, 0.0, 0.0
        return not self.overdue()

    def allows(self, seconds: float) -> bool:
        allowed = seconds <= self.seconds and not self.overdue()
        self.ran_out |= not allowed
        return allowed

    def share(self, fraction: float) -> "Budget":
        """A part of what is left, to be handed back with `settle`."""
        now = time.monotonic()
        part = Budget(self.seconds * fraction, now + (self.deadline - now) * fraction)
        self.seconds -= part.seconds
        return part

    def settle(self, part: "Budget") -> None:
        self.seconds += part.seconds
        self.spent += part.spent
        self.ran_out |= part.ran_out

    def sequel(self, fraction: float, seconds: float = 0.0) -> "Budget":
        """For a task that follows: a fraction of the work so far and some seconds, if left."""
        left = max(self.seconds, 0) + _SEQUEL_RESERVE * self.spent
        return Budget(min(fraction * self.spent + seconds, left), self.deadline + self.grace / 2)
