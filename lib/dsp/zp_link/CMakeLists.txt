# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    chirp_profile.cc clock_drift.cc derotate.cc interpolate.cc pilots.cc training.cc turn.cc
)
