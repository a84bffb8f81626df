# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    residual.cc summed_spectra.cc symbols.cc tone_bank.cc weighted_sum.cc
    decode/code_likelihood.cc decode/seed_solver.cc
    demod/channel.cc demod/coherent_block.cc demod/empty_bins.cc demod/soft_bits.cc
    demod/parts.cc demod/synchroniser.cc demod/track.cc
    detect/bands.cc detect/detector.cc detect/energy_map.cc detect/pilot_scan.cc
)
add_subdirectory(cancel)
add_subdirectory(format2)
add_subdirectory(frontend)
add_subdirectory(nprach)
add_subdirectory(pusch)
