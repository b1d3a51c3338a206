from mrlinear.arrays import Integers

EMPTY: int
STRAY_QUOTE: int
STRAY_RETURN: int

def count_lines(text: bytes | bytearray) -> int: ...
def ends_in_quotes(text: bytes | bytearray, separator: int, inside: bool) -> bool: ...
def find_records(
    text: bytes | bytearray, separator: int, quotes: bool
) -> tuple[Integers, Integers, Integers]: ...
