"""L-BFGS (Nocedal 1980) on top of an estimate of the Hessian."""

from collections.abc import Callable, Sequence

from mrlinear.arrays import Floats
from mrlinear.handles import Handle, Shelf
from mrlinear.kernels.algebra import add_multiple
from mrlinear.records import record


@record("quasi_newton.pair")
class Pair:
    step: Handle[Floats]
    change: Floats  # of the gradient
    product: float


def direction(
    gradient: Floats, pairs: Sequence[Handle[Pair]], solve: Callable[[Floats], Floats], shelf: Shelf
) -> Floats:
    """The two-loop recursion. `solve` applies the inverse of the estimate."""
    vector, shares = -gradient, []
    for pair in map(shelf.get, reversed(pairs)):
        shares.append(float(shelf.get(pair.step) @ vector) / pair.product)
        add_multiple(vector, -shares[-1], pair.change)
    vector = solve(vector)
    if pairs:
        newest = shelf.get(pairs[-1])
        vector *= newest.product / float(newest.change @ solve(newest.change))
    for pair, share in zip(map(shelf.get, pairs), reversed(shares), strict=True):
        excess = share - float(pair.change @ vector) / pair.product
        add_multiple(vector, excess, shelf.get(pair.step))
    return vector
