# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    allocation.cc base_sequence.cc bin_loops.cc channel_spline.cc covered_signals.cc equaliser.cc
    qam.cc slot_map.cc subtraction.cc window_noise.cc
)
