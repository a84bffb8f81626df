# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a test's loop with each set of vector instructions."""

from gnuradio.nbiot import _kernels


def each_target(test):
    """The scalar one comes last."""
    targets = _kernels.vector_targets()
    test.addCleanup(_kernels.use_vector_target, targets[0])
    for target in targets:
        _kernels.use_vector_target(target)
        yield target
