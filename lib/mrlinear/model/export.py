"""A model in the formats of other tools."""

from collections.abc import Callable, Iterator

import numpy as np

from mrlinear.model.intervals import half_widths
from mrlinear.model.liblinear import to_liblinear
from mrlinear.model.onnx import to_onnx
from mrlinear.model.parts import Parts
from mrlinear.model.spreadsheet import cell


def to_csv(model: Parts) -> Iterator[bytes]:
    """class,feature,weight at full precision. Features of weight zero are left out."""
    names = [*map(cell, model.schema.feature_names()), "(intercept)"]
    has_intercept, halves = model.objective["intercept"] != "none", half_widths(model.extras)
    more = b"" if halves is None else b",standard_error,lower_95,upper_95"
    yield b"class,feature,weight" + more + b"\n"
    for vector, (label, weights) in enumerate(model.vectors()):
        listed, columns = weights != 0, [weights]
        if halves is not None:
            errors = model.extras["standard_errors"][vector]
            columns += [errors, weights - halves[vector], weights + halves[vector]]
            listed |= ~np.isnan(errors)
        listed[-1] = has_intercept
        places, label = np.flatnonzero(listed), cell(label)
        for part in np.array_split(places, len(places) // 65_536 + 1):
            numbers = zip(*(map(repr, column[part].tolist()) for column in columns), strict=True)
            cells = (",".join(row).replace("nan", "") for row in numbers)
            pairs = zip(part.tolist(), cells, strict=True)
            yield "".join(f"{label},{names[at]},{text}\n" for at, text in pairs).encode()


EXPORTS: dict[str, Callable[[Parts], Iterator[bytes]]] = {
    "csv": to_csv,
    "liblinear": to_liblinear,
    "onnx": to_onnx,
}
