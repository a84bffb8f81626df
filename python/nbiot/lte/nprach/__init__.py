# SPDX-License-Identifier: GPL-3.0-or-later
"""NPRACH formats 0 and 1: the search's channel, and the estimator beneath it."""

from .channel import Nprach

__all__ = ["Nprach"]
