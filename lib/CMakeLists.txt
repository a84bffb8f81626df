# SPDX-License-Identifier: GPL-3.0-or-later
add_subdirectory(dsp)

add_library(gnuradio-nbiot SHARED
    backlog.cc
    failure_watch.cc
    gaussian_noise_impl.cc
    lte_canceller_impl.cc
    prb_canceller_impl.cc
)
target_link_libraries(gnuradio-nbiot PUBLIC gnuradio::gnuradio-runtime PRIVATE nbiot-dsp)
target_include_directories(gnuradio-nbiot PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
)
set_target_properties(gnuradio-nbiot PROPERTIES DEFINE_SYMBOL gnuradio_nbiot_EXPORTS)

install(TARGETS gnuradio-nbiot EXPORT gnuradio-nbiot DESTINATION ${CMAKE_INSTALL_LIBDIR})
if(NOT SKBUILD)
    set_target_properties(gnuradio-nbiot PROPERTIES SOVERSION ${PROJECT_VERSION_MAJOR})
    set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-nbiot)
    install(EXPORT gnuradio-nbiot NAMESPACE gnuradio:: FILE gnuradio-nbiotTargets.cmake
        DESTINATION ${config_dir})
    install(FILES ${PROJECT_SOURCE_DIR}/cmake/gnuradio-nbiotConfig.cmake DESTINATION ${config_dir})
endif()
