# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the cells and devices that the user did not name, and remembers them."""
