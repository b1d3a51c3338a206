"""`auto`: the solver that should have the model soonest."""

from collections.abc import Sequence

from mrlinear.maths.problem import Columns, Problem

FEW_BLOCKS = 32
CROWDED = 0.15  # stiff features a row, from which the rows inside the margin keep changing


def choose(
    problem: Problem, columns: Columns, blocks: int, launch_seconds: float, wanted: Sequence[str]
) -> tuple[str, str]:
    """A solver's name and the reason. `wanted` are the settings that it has to honour."""
    if wanted:
        name = "dbm-ls" if "line_search" in wanted else "admm"
        return name, f"it takes --{wanted[0].replace('_', '-')}"
    head = columns.head(problem.outputs)
    narrow = len(head.features) > 0
    if narrow and not head.apart:
        return "newton", f"with {columns.width - 1:,} features the exact Hessian is a small message"
    if problem.l1_ratio or not problem.loss.smooth:
        kink = "an L1 penalty" if problem.l1_ratio else "the hinge"
        return "admm", f"it takes {kink} with too many weights for an exact Hessian"
    if narrow:
        return "newton", "each class's Hessian is a small message"
    # The squared hinge's curvature jumps as rows cross the margin, which slows L-BFGS.
    jumps = problem.loss_name == "squared-hinge"
    if columns.is_stiff(problem):
        if blocks == 1 and not columns.is_large:
            return "admm", "a single block has no other to agree with"
        if jumps and len(columns.stiff(problem)) > CROWDED * columns.rows:
            return "admm", "the data is wide, with few rows for each feature that matters"
        return "newton", "the data is wide, and a dense Hessian on its heaviest features pays"
    if blocks == 1:
        return "newton", "a single block is solved in the first round"
    if blocks > FEW_BLOCKS and not jumps:
        return "newton", f"the data is wide, and its rounds do not grow with {blocks:,} blocks"
    if launch_seconds < 1 and columns.is_large:
        return "newton", "the data is wide, and where jobs cost nothing light rounds win"
    return "admm", "the data is wide and its features are rare, so blocks soon agree"
