"""The quick way through a long file of numbered ties: rows of plain whole numbers."""

import numpy as np

from ergm_kernels.compiling.jit import int64, kernel
from pipeline.preprocess.read.formats.dialect import SPACE

_MOST_DIGITS = 9  # always fit 32 bits


def plain_numbers(text: bytes, delimiter: str, rows: int, width: int) -> np.ndarray | None:
    """A (rows, width) array, if every cell is exactly how its integer is written."""
    marks = b" \t" if delimiter == SPACE else delimiter.encode() * 2
    if len(marks) != 2 or marks.isdigit() or 2 * rows * width > len(text) or text[-1:] != b"\n":
        return None
    numbers = np.empty((rows, width), np.int32)
    return numbers if _parse(np.frombuffer(text, np.uint8), marks[0], marks[1], numbers) else None


@kernel
def _parse(text: np.ndarray, mark: int, other_mark: int, numbers: np.ndarray) -> bool:
    at, last = 0, numbers.shape[1] - 1
    for row in range(len(numbers)):
        for column in range(last + 1):
            first, value = at, 0
            while 48 <= text[at] <= 57:
                value = 10 * value + int64(text[at]) - 48
                at += 1
            ends = text[at] == 10 if column == last else text[at] == mark or text[at] == other_mark
            if not (ends and 0 < at - first <= (1 if text[first] == 48 else _MOST_DIGITS)):
                return False
            numbers[row, column] = value
            at += 1
    return True
