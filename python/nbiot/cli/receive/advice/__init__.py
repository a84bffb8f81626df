# SPDX-License-Identifier: GPL-3.0-or-later
"""Why nothing decoded, and the flags that mend it.

While no block has decoded, an `excerpt` of the input is kept. At the end `signatures` looks in it
for a downlink and for the true sample rate, and the `adviser` has `trials` receive it again under
each explanation. A `remedy` is named only if a block has decoded with it.
"""

from .adviser import advise
from .excerpt import ExcerptKeeper

__all__ = ["ExcerptKeeper", "advise"]
