from mrlinear.arrays import Floats, Integers

def parse_libsvm(
    text: bytes | bytearray, max_faults: int = 0, label_optional: bool = False
) -> tuple[Floats, Integers, Integers, Integers, Integers, Floats, list[tuple[int, str]]]: ...
