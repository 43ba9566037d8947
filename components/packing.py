"""Arrays as text, for the checkpoints of what learns as a run goes."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray


def packed(array: NDArray[Any]) -> str:
    return base64.b64encode(array.tobytes()).decode()


def unpack(text: str, array: NDArray[Any]) -> None:
    """Fill an array of the shape and type of the one that was packed."""
    array[...] = np.frombuffer(base64.b64decode(text), array.dtype).reshape(array.shape)
