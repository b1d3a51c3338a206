from mrlinear.arrays import Floats, Integers
from mrlinear.kernels.matrix import Matrix

LOSSES: dict[str, int]

def dual_pass(
    matrix: Matrix,
    loss: str,
    targets: Floats,
    costs: Floats,
    offsets: Floats,
    stiffness: Floats,
    inverse_penalty: Floats,
    multipliers: Floats,
    weights: Floats,
    order: Integers,
) -> tuple[int, float]: ...
def joint_dual_pass(
    matrix: Matrix,
    targets: Floats,
    costs: Floats,
    stiffness: Floats,
    inverse_penalty: Floats,
    multipliers: Floats,
    weights: Floats,
    order: Integers,
) -> float: ...
