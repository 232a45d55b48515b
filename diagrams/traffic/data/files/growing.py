"""A column that is gathered chunk by chunk."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_GROWTH = 8  # room that is never written takes no memory
_MOST_SPARE = 10_000_000  # entries


class Growing:
    """An array that grows. Joining pieces at the end would take twice the memory."""

    def __init__(self, dtype: DTypeLike = np.float64) -> None:
        self._room = np.empty(0, dtype)
        self._size = 0

    def extend(self, values: NDArray[Any]) -> None:
        end = self._size + len(values)
        if end > len(self._room):
            room = np.empty(min(_GROWTH * end, end + _MOST_SPARE), self._room.dtype)
            room[: self._size] = self.array()
            self._room = room
        self._room[self._size : end] = values
        self._size = end

    def array(self) -> NDArray[Any]:
        return self._room[: self._size]
