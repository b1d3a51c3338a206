"""What a solver needs to know about a loss.

A row has a target y (-1 or +1 in classification), a score s and a multiplier a, which at the
optimum is minus the slope of the loss at s. All arguments have one entry a row.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from mrlinear.arrays import Floats

PANEL = 8192  # rows at a time, so that NumPy's temporaries stay in the cache


def panels(rows: int) -> Iterator[slice]:
    return (slice(first, first + PANEL) for first in range(0, rows, PANEL))


class Loss(ABC):
    name: str
    classifies = True
    smooth = True
    joint = False  # whether a row has a score and a multiplier for each class, and its class as y
    # The second derivative on an average row of a fitted model: the scale of ADMM's penalty.
    typical_curvature = 1.0

    @abstractmethod
    def value(self, targets: Floats, scores: Floats) -> Floats: ...

    @abstractmethod
    def derivatives(self, targets: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """The multiplier (minus the first derivative) and the second derivative."""

    @abstractmethod
    def dual(self, targets: Floats, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        """c0, c1, c2 such that -loss*(-(1 - e) a) >= c0 + c1 e + c2 e^2 for e in [0, 1].

        loss* is the convex conjugate, and equality holds at e = 0. The gap uses the bound to
        shrink multipliers into the dual's domain without a second look at the rows.
        """

    def clip(self, targets: Floats, multipliers: Floats) -> Floats:
        """Nearby multipliers that are in the dual's domain: by default, y a in [0, 1]."""
        return targets * np.clip(targets * multipliers, 0, 1)

    def smoothed(self, multipliers: Floats, sharpness: float) -> "Loss":
        """The loss whose dual has (a - multipliers)^2 / (2 sharpness) taken off, if it needs it."""
        return self
