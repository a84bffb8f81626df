# SPDX-License-Identifier: GPL-3.0-or-later
# The compiled kernels, a file for each subject. tests/qa_stubs.py checks them against the build.
# An argument is converted to the precision that its kernel works in, so it may list several.
from . import frontend as frontend
from . import lte as lte
from . import lte_format2 as lte_format2
from . import nprach as nprach
from . import npusch as npusch
from . import pusch as pusch
from . import recovery as recovery
from . import samples as samples
from . import scene as scene
from . import zp as zp
from . import zp_link as zp_link

def vector_targets() -> list[str]: ...
def use_vector_target(name: str) -> None: ...
