# SPDX-License-Identifier: GPL-3.0-or-later
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Complex: TypeAlias = NDArray[np.complex64 | np.complex128]

def fading_filter(
    taps: _Complex, spacing: int, start: int, samples: _Complex
) -> NDArray[np.complex64]: ...
