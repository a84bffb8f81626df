# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.19)

file(STRINGS python/nbiot/_version.py version_line REGEX "^VERSION")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-nbiot VERSION ${version} LANGUAGES CXX C)

option(NBIOT_WERROR "Treat compiler warnings as errors" OFF)
option(NBIOT_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

# GNU Radio's own configuration names the interpreter that can import it.
find_package(Gnuradio 3.10 REQUIRED COMPONENTS fft)
# Asked for a version, Eigen accepts only the same major one, and 5 follows 3.4.
find_package(Eigen3 REQUIRED NO_MODULE)
if(Eigen3_VERSION VERSION_LESS 3.3)
    message(FATAL_ERROR "Eigen 3.3 or later is needed, not ${Eigen3_VERSION}")
endif()
find_package(hwy REQUIRED)
find_package(pybind11 REQUIRED)
include(GNUInstallDirs)
include(cmake/InstallPaths.cmake)

add_compile_options(-Wall -Wextra $<$<BOOL:${NBIOT_WERROR}>:-Werror>)
# Complex products and square roots vectorise only without their NaN and errno branches.
add_compile_options(-fcx-limited-range -fno-math-errno)
if(NBIOT_SANITIZE)
    add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -g1 -O1)
    # Eigen broadcasts a complex float by loading it as a double, which SSE allows at any address.
    add_compile_options(-fno-sanitize=alignment)
    add_link_options(-fsanitize=address,undefined)
endif()

add_subdirectory(lib)
add_subdirectory(python/nbiot)
add_subdirectory(apps)
add_subdirectory(grc)

enable_testing()
add_subdirectory(tests)

install(DIRECTORY examples/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gnuradio/examples/nbiot
    FILES_MATCHING PATTERN "*.grc")
if(NOT SKBUILD)
    install(DIRECTORY include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} FILES_MATCHING PATTERN "*.h")
    install(FILES README.md LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})
    install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
    include(cmake/Packaging.cmake)
else()
    install(FILES docs/nbiot.sigmf-ext.md DESTINATION ${CMAKE_INSTALL_DOCDIR}/docs)
endif()
