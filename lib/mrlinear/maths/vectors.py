"""Between the model's features and a block's own.

Weights are always one flat vector. With a joint loss each feature has an entry for every class,
side by side, so `classes` is the length of a run of entries and is 1 for the other losses.
"""

import numpy as np

from mrlinear.arrays import Floats, Integers
from mrlinear.kernels.algebra import add_rows, pick_rows


def take(vector: Floats, features: Integers, classes: int) -> Floats:
    if len(features) * classes == len(vector):
        return vector
    return pick_rows(vector.reshape(-1, classes), np.asarray(features, np.int32)).ravel()


def add_at(total: Floats, features: Integers, part: Floats) -> None:
    classes = len(part) // len(features)
    rows = np.asarray(features, np.int32)
    add_rows(total.reshape(-1, classes), rows, part.reshape(-1, classes))


def entries_of(features: Integers, classes: int) -> Integers:
    return (features[:, None] * classes + np.arange(classes)).ravel()


def for_each_class(vector: Floats, classes: int) -> Floats:
    return vector if classes == 1 else np.repeat(vector, classes)
