# SPDX-License-Identifier: GPL-3.0-or-later
# The kernels. They know no scheduler; blocks and bindings link the same code.
add_library(nbiot-dsp STATIC)
target_include_directories(nbiot-dsp PUBLIC ${PROJECT_SOURCE_DIR}/lib)
target_link_libraries(nbiot-dsp PUBLIC gnuradio::gnuradio-fft Volk::volk Eigen3::Eigen hwy::hwy)
# Kernels keep vectors in arrays, which vectors of run-time length do not allow.
set(unused_targets "HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV|HWY_SSSE3")
if(hwy_VERSION VERSION_GREATER_EQUAL 1.1)
    # These add no instruction that a kernel uses.
    string(APPEND unused_targets "|HWY_SSE2|HWY_AVX3_ZEN4|HWY_AVX3_SPR")
    # The tests' reference is the one-lane target, which Highway would leave out or emulate.
    target_compile_definitions(nbiot-dsp PUBLIC HWY_COMPILE_ALL_ATTAINABLE HWY_BROKEN_EMU128=1)
endif()
target_compile_definitions(nbiot-dsp PUBLIC "HWY_DISABLED_TARGETS=(${unused_targets})")

file(GLOB subjects CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(subject IN LISTS subjects)
    get_filename_component(folder ${subject} DIRECTORY)
    add_subdirectory(${folder})
endforeach()
