"""One problem's way to its optimum. Whatever the solver, each round also evaluates the last
round's weights and gathers a dual bound, so the proof costs no job of its own."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any

from mrlinear.arrays import Floats
from mrlinear.handles import Handle
from mrlinear.maths import gap
from mrlinear.maths.examples import Examples
from mrlinear.maths.problem import Problem
from mrlinear.records import record
from mrlinear.solvers.base import DEFAULT_TOL, AnySolver, Evaluation


@record("fit")
class Fit:
    problem: Problem
    state: Any  # a handle
    weights: Handle[Floats]  # the best so far
    objective: float = math.inf  # theirs
    bound: float = 0.0  # the highest dual value so far
    rounds: int = 0
    converged: bool = False
    exhausted: bool = False  # the gap is as small as rounding lets it be
    figures: dict[str, float] = field(default_factory=dict)
    quotas: Floats | None = None  # see maths.gap

    @property
    def gap(self) -> float:
        return gap.relative_gap(self.objective, self.bound)

    @property
    def may_gain(self) -> bool:
        """Whether another round could show anything."""
        return not (self.converged or self.exhausted)


@record("fit.reply")
class Reply:
    """A block's answer for one fit. In a round that only evaluates, there is just the loss."""

    loss: float
    message: Any = None
    evidence: Handle[gap.Evidence] | None = None


def map_fit(solver: AnySolver, fit: Fit, examples: Examples, solve: bool = True) -> Reply:
    state = solver.shelf.get(fit.state)
    scores = examples.scores(examples.own(state.weights))
    loss = examples.total_loss(fit.problem.loss, scores)
    if not solve:
        return Reply(loss)
    message, multipliers = solver.map(state, examples, scores)
    if multipliers is None:
        return Reply(loss, message)
    quota = None if fit.quotas is None else fit.quotas[examples.split]
    evidence = gap.gather(fit.problem, examples, multipliers, quota)
    return Reply(loss, message, solver.shelf.put("evidence", evidence))


def reduce_fit(solver: AnySolver, fit: Fit, replies: Sequence[Reply], solve: bool = True) -> Fit:
    shelf, settings, penalty = solver.shelf, solver.settings, fit.problem.penalty
    state, columns = shelf.get(fit.state), shelf.get(solver.columns)
    objective = math.fsum(reply.loss for reply in replies) + penalty.value(state.weights)
    candidates, residuals_met = [(state.weights, objective)], False
    if solve:
        bound = gap.Bound(fit.problem, columns)
        evidence = [reply.evidence for reply in replies if reply.evidence is not None]
        for handle in evidence:
            bound.add(shelf.get(handle))
        found = Evaluation(objective, lambda: bound.sums.sum(axis=0))
        outcome = solver.reduce(state, [reply.message for reply in replies], found)
        candidates += [outcome.candidate] if outcome.candidate else []
        residuals_met = outcome.residuals_met
        fit = replace(
            fit,
            state=shelf.put("states", outcome.state),
            bound=max(fit.bound, bound.value()) if evidence else fit.bound,
            quotas=bound.quotas(),
            rounds=fit.rounds + 1,
            figures=outcome.figures,
        )
    weights, objective = min(candidates, key=lambda candidate: candidate[1])
    if objective < fit.objective:
        fit = replace(
            fit, weights=shelf.put("weights", fit.problem.by_feature(weights)), objective=objective
        )
    # An optimum of 0, as for labels that are all alike, has no relative gap to close.
    if fit.objective <= 1e-12 * min(fit.problem.C * columns.squares[-1], 1):
        return replace(fit, bound=fit.objective, converged=True)
    if settings.stop == "residuals":
        return replace(fit, converged=residuals_met)
    converged = fit.gap <= (settings.tol or DEFAULT_TOL)
    return replace(fit, converged=converged, exhausted=fit.gap <= 2 * gap.LEAST_GAP)
