# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(_kernels PRIVATE bind.cc)
# Unless they are vectorised, the range checks take a tenth of Algorithm 1's time.
set_source_files_properties(bind.cc TARGET_DIRECTORY _kernels
    PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O3>
)
