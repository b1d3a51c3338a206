"""A lower bound on the objective, from any multipliers a in the domain of the loss's dual:

    dual(a) = sum_i c_i (-loss*(-a_i) - a_i offset_i) - penalty*(X' (c a))

A free intercept also needs sum_i c_i a_i = 0, and a pure L1 penalty |X' (c a)| <= 1. Both are
met by shrinking multipliers, the positive and the negative ones apart, which stays in the domain.
With a joint loss the sum is a vector, so each block instead meets a quota, and quotas add up to 0.
"""

import math
from typing import Any

import numpy as np

from mrlinear.arrays import Floats, Integers
from mrlinear.losses.base import panels
from mrlinear.maths.examples import Examples, response
from mrlinear.maths.problem import Columns, Problem
from mrlinear.maths.vectors import add_at, for_each_class
from mrlinear.records import record

# Sums are trusted to this share of their terms' size. Without it, rounding alone in a column of
# huge values would hold the gap open; with it, a gap is never reported below LEAST_GAP.
ROUNDING = 1e-13
LEAST_GAP = 5 * ROUNDING


@record("gap.evidence")
class Evidence:
    """Sums over a block's rows, for each group of multipliers that can shrink on its own."""

    features: Integers
    sums: Floats  # groups by weights: X' (c a)
    parabolas: Floats  # groups by 3: the summed coefficients of Loss.dual
    square: float  # sum_i c_i a_i^2
    balance: Floats | None = None  # for quotas: by class, the sum of c a as found, and its slack


def gather(
    problem: Problem, examples: Examples, multipliers: Floats, quota: Floats | None
) -> Evidence:
    loss, balance = problem.loss, None
    signed = problem.intercept == "free" and not loss.joint
    if problem.intercept == "free" and loss.joint:
        multipliers, balance = _meet_quota(examples, multipliers, quota)
    parabolas, square = np.zeros((1 + signed, 3)), 0.0
    for rows in panels(examples.matrix.rows):
        some, costs = multipliers[rows], examples.costs[rows]
        constant, linear, bend = loss.dual(examples.targets[rows], some)
        # A joint loss does not feel a shift of all its scores.
        if not loss.joint and examples.offsets[rows].any():
            shift = some * examples.offsets[rows]
            constant, linear = constant - shift, linear + shift
        groups = [positive := costs * (some > 0), costs - positive] if signed else [costs]
        parabolas += [[group @ term for term in (constant, linear, bend)] for group in groups]
        square += float(np.sum(costs @ (some * some)))
    sums = (
        examples.matrix.signed_sums(examples.costs * multipliers)
        if signed
        else examples.pull(multipliers)[None]
    )
    return Evidence(examples.features, sums, parabolas, square, balance)


def _meet_quota(
    examples: Examples, multipliers: Floats, quota: Floats | None
) -> tuple[Floats, Floats]:
    """Tilt the probabilities, as a change of the intercepts would, until sum_i c_i a_i = quota.

    If that is out of reach they stay as they are, and the round proves nothing.
    """
    probabilities = np.maximum(
        np.eye(examples.classes)[examples.targets.astype(int)] - multipliers, 0
    )
    weighted, found = probabilities * examples.costs[:, None], examples.costs @ multipliers
    coupling = -(weighted.T @ probabilities)
    coupling[np.diag_indices_from(coupling)] -= coupling.sum(axis=1)
    slack = np.maximum(coupling.diagonal(), 0)
    roots, excess = np.sqrt(slack + 1e-200), found if quota is None else found - quota
    scaled = coupling / np.outer(roots, roots) + np.outer(roots, roots) / (roots @ roots)
    scaled[np.diag_indices_from(scaled)] += 1e-14
    moved = response(probabilities, np.linalg.solve(scaled, excess / roots) / roots)
    within = (probabilities + moved >= 0).all()
    return multipliers - moved if within else multipliers, np.array([found, slack])


class Bound:
    """Adds up the evidence of the blocks, one at a time."""

    def __init__(self, problem: Problem, columns: Columns) -> None:
        self.problem, self.penalty, self.columns = problem, problem.penalty, columns
        groups = 2 if problem.intercept == "free" and not problem.loss.joint else 1
        self.sums = np.zeros((groups, columns.width * problem.outputs))
        self.parabolas, self.square = np.zeros((groups, 3)), 0.0
        self.balances: list[Floats] = []

    def add(self, evidence: Evidence) -> None:
        for total, part in zip(self.sums, evidence.sums, strict=True):
            add_at(total, evidence.features, part)
        self.parabolas += evidence.parabolas
        self.square += evidence.square
        self.balances += [] if evidence.balance is None else [evidence.balance]

    def quotas(self) -> Floats | None:
        """For the next round, blocks by classes: what each found, less its share of the excess."""
        if not self.balances:
            return None
        found, slack = np.stack(self.balances, axis=1)
        weights = slack.sum(axis=1) + 1e-200
        excess = found.sum(axis=0) * (slack + 1e-200) / (slack + 1e-200).sum(axis=0)
        # A block's quotas add up to 0 over the classes too, as each of its rows does.
        spill = excess.sum(axis=1, keepdims=True) * slack / weights[:, None]
        return np.asarray(found - excess + spill - np.outer(weights / weights.sum(), spill.sum(0)))

    def value(self) -> float:
        def noise(squares: Any) -> Any:
            return ROUNDING * np.sqrt(self.problem.C * self.square * squares)

        squares, free = self.columns.squares, self.penalty.free
        scales, total = np.ones(1), self.sums[0]
        if len(self.sums) == 2:
            masses = np.abs(self.sums[:, -1])
            scales = masses.min() / np.maximum(masses, 1e-300)
            total = scales @ self.sums
        elif free and np.abs(total[-free:]).max() > 10 * noise(squares[-1]):
            return 0.0
        if noise(squares.max()) > 1e-7:
            spread = for_each_class(noise(squares), self.problem.outputs)
            total = total - np.clip(total, -spread, spread)
        values = [0.0, self._at(scales, total)]  # no loss is negative, so 0 is a bound too
        if ratio := self.penalty.l1_ratio:
            largest = np.abs(self.penalty.penalised(total)).max(initial=0)
            shrink = ratio / max(largest * (1 + 1e-14), ratio)
            values.append(self._at(shrink * scales, shrink * total))
        return max(values)

    def _at(self, scales: Floats, total: Floats) -> float:
        constant, linear, square = self.parabolas.T
        shrunk = 1 - scales
        # The dual is concave and 0 at a = 0, so its chord is a second bound.
        losses = np.maximum(constant + shrunk * (linear + shrunk * square), scales * constant)
        return float(losses.sum()) - self.penalty.conjugate(total)


def relative_gap(primal: float, dual: float) -> float:
    if primal == 0 or math.isinf(primal):
        return float(primal > 0)
    return min(max((primal - dual) / primal, 0) + LEAST_GAP, 1.0)
