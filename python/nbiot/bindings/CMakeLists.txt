# SPDX-License-Identifier: GPL-3.0-or-later
file(RELATIVE_PATH library_dir /${NBIOT_PYTHON_DIR} /${CMAKE_INSTALL_LIBDIR})

function(nbiot_add_extension name library)
    pybind11_add_module(${name} NO_EXTRAS ${ARGN})
    target_link_libraries(${name} PRIVATE ${library})
    target_include_directories(${name} PRIVATE ${CMAKE_CURRENT_FUNCTION_LIST_DIR})
    # Bindings only pass arguments on, and take far longer to compile when fully optimised.
    target_compile_options(${name} PRIVATE -O1)
    set_target_properties(${name} PROPERTIES
        LIBRARY_OUTPUT_DIRECTORY ${NBIOT_TEST_PACKAGE}
        INSTALL_RPATH $ORIGIN/${library_dir})
    install(TARGETS ${name} DESTINATION ${NBIOT_PYTHON_DIR})
endfunction()

add_subdirectory(kernels)
add_subdirectory(blocks)

find_library(ITPP_LIBRARY itpp)
if(ITPP_LIBRARY)
    set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME benchmark)
    nbiot_add_extension(_itpp ${ITPP_LIBRARY} itpp_baseline.cc)
    target_include_directories(_itpp PRIVATE ${PROJECT_SOURCE_DIR}/lib)
endif()
