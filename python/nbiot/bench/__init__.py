# SPDX-License-Identifier: GPL-3.0-or-later
"""Benchmarks. Each is a function from a number of repeats to a list of Measurements."""

# Name: "module.function".
BENCHMARKS = {
    "zp": "zp_link.against_the_air",
    "zp-kernels": "zp_kernels.against_fftw",
    "lte": "lte.against_the_air",
    "busy": "busy.against_the_air",
    "turbo": "turbo.against_itpp",
    "recovery": "recovery.against_scikit_learn",
    "streams": "streams.memory_and_time",
    "soak": "soak.ten_minutes",
}
# Too long for a run of all of them.
BY_NAME_ONLY = ("soak",)
