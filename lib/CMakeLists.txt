# SPDX-License-Identifier: GPL-3.0-or-later
add_subdirectory(dsp)

add_library(gnuradio-nbiot SHARED
    gaussian_noise_impl.cc
)
target_link_libraries(gnuradio-nbiot PUBLIC gnuradio::gnuradio-runtime PRIVATE nbiot-dsp)
target_include_directories(gnuradio-nbiot PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
)
set_target_properties(gnuradio-nbiot PROPERTIES DEFINE_SYMBOL gnuradio_nbiot_EXPORTS)
