from mrlinear.arrays import Floats, Integers
from mrlinear.kernels.matrix import Matrix

def step_through(
    matrix: Matrix,
    order: Integers,
    costs: Floats,
    normalisers: Floats,
    totals: Floats,
    rates: Floats,
    weights: Floats,
    gradient: Floats,
    change: Floats,
) -> None: ...
