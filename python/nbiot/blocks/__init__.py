# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio blocks, one to a file. They are thin: the signal processing knows no scheduler."""
