# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    acquisition.cc bands.cc baseband.cc channel.cc code_likelihood.cc detector.cc empty_bins.cc
    energy_map.cc piece.cc pilot_scan.cc scan_several_tones.cc
    scan_single_tones.cc soft_bits.cc symbols.cc tone_bank.cc track.cc
)
add_subdirectory(cancel)
add_subdirectory(frontend)
