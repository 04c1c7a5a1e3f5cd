"""How much work a design may do."""

import math
import time
from dataclasses import dataclass


@dataclass
class Budget:
    """Work is planned in nominal seconds, counted from problem sizes, so that results repeat.

    The clock is a backstop for a slow or busy machine.

    Attributes:
        seconds: nominal seconds left.
        deadline: the `time.monotonic()` at which all searching stops.
        ran_out: whether either has cut a search short.
    """

    seconds: float
    deadline: float = math.inf
    ran_out: bool = False

    @classmethod
    def within(cls, time_limit: float) -> "Budget":
        return cls(0.6 * time_limit, time.monotonic() + 0.88 * time_limit)

    def spend(self, seconds: float) -> None:
        self.seconds -= seconds

    def overdue(self) -> bool:
        late = time.monotonic() > self.deadline
        self.ran_out |= late
        return late

    def allows(self, seconds: float) -> bool:
        allowed = seconds <= self.seconds and not self.overdue()
        self.ran_out |= not allowed
        return allowed

    def share(self, fraction: float) -> "Budget":
        """A part of what is left, to be handed back with `settle`."""
        now = time.monotonic()
        part = Budget(self.seconds * fraction, now + (self.deadline - now) * fraction)
        self.spend(part.seconds)
        return part

    def settle(self, part: "Budget") -> None:
        self.seconds += part.seconds
        self.ran_out |= part.ran_out
