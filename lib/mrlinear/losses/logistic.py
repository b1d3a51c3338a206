import numpy as np

from mrlinear.arrays import Floats
from mrlinear.losses.base import Loss, panels


def sigmoid(scores: Floats) -> Floats:
    with np.errstate(over="ignore"):  # 1 / inf is right
        return np.asarray(1 / (1 + np.exp(-scores)))


class Logistic(Loss):
    """log(1 + exp(-y s))"""

    name = "logistic"
    typical_curvature = 0.12

    def value(self, targets: Floats, scores: Floats) -> Floats:
        losses = np.empty(len(scores))
        for rows in panels(len(scores)):
            margins = targets[rows] * scores[rows]
            size = np.abs(margins)
            losses[rows] = np.log1p(np.exp(-size)) + 0.5 * (size - margins)
        return losses

    def derivatives(self, targets: Floats, scores: Floats) -> tuple[Floats, Floats]:
        multipliers, curvatures = np.empty(len(scores)), np.empty(len(scores))
        for rows in panels(len(scores)):
            wrong = sigmoid(-targets[rows] * scores[rows])
            multipliers[rows], curvatures[rows] = targets[rows] * wrong, wrong * (1 - wrong)
        return multipliers, curvatures

    def dual(self, targets: Floats, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        p = targets * multipliers
        q = np.abs(1 - p) + 1e-300
        log_q = np.log(q)
        # log(1 + x) <= x gives the parabola. Where it is too steep, concavity gives the chord.
        linear, square = p * (np.log(np.abs(p) + 1e-300) - log_q), -p / q
        entropy, steep = -(linear + log_q), np.flatnonzero(q < 1e-6)
        entropy[steep] = -q[steep] * (log_q[steep] - p[steep])  # or it would cancel to rounding
        linear[steep], square[steep] = -entropy[steep], 0
        return entropy, linear, square
