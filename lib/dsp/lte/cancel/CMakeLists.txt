# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE cancellers.cc edge_leakage.cc occupancy.cc spurs.cc user_offsets.cc)
