# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
from numpy.typing import NDArray

def decode(soft: NDArray[np.float32], iterations: int) -> NDArray[np.uint8]: ...
