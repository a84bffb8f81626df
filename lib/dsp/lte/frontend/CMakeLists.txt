# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    aligned_fft.cc band.cc conditioner.cc fine_sync.cc iq_image.cc locator.cc lte_place.cc
    lte_survey.cc periodogram.cc pipeline.cc prefix_correlation.cc prefix_sync.cc sample_sums.cc
    spectrogram.cc spectrum_scan.cc
)
