# SPDX-License-Identifier: GPL-3.0-or-later
target_sources(nbiot-dsp PRIVATE
    canceller.cc canceller_setup.cc column_dft.cc dft.cc equalizer.cc expectation_propagation.cc
    joint_detector.cc lte_channel.cc lte_detector.cc overlap.cc support_search.cc tap_estimator.cc
    toeplitz.cc
)
# gr::fft offers neither double precision nor several transforms in one plan.
find_library(FFTW_DOUBLE fftw3 REQUIRED)
find_library(FFTW_SINGLE fftw3f REQUIRED)
target_link_libraries(nbiot-dsp PUBLIC ${FFTW_DOUBLE} ${FFTW_SINGLE})
