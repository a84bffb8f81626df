# SPDX-License-Identifier: GPL-3.0-or-later
set(NBIOT_TEST_PYTHON ${PYTHON_EXECUTABLE} CACHE FILEPATH "An interpreter with pytest and Hypothesis")

# Not GR_ADD_TEST: its wrappers set VOLK_GENERIC, which would hide the vector kernels.
file(GLOB_RECURSE suites CONFIGURE_DEPENDS qa_*.py)
foreach(suite IN LISTS suites)
    get_filename_component(name ${suite} NAME_WE)
    add_test(NAME ${name} COMMAND ${NBIOT_TEST_PYTHON} -m pytest -q ${suite}
        WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
    set_tests_properties(${name} PROPERTIES
        ENVIRONMENT "PYTHONPATH=${PROJECT_BINARY_DIR}/test_modules")
endforeach()
