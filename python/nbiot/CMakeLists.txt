# SPDX-License-Identifier: GPL-3.0-or-later
# test_modules imports as gnuradio.nbiot. It links to the sources, so edits need no build.
set(NBIOT_TEST_PACKAGE ${PROJECT_BINARY_DIR}/test_modules/gnuradio/nbiot)
file(MAKE_DIRECTORY ${NBIOT_TEST_PACKAGE})
file(WRITE ${NBIOT_TEST_PACKAGE}/../__init__.py
    "__path__ = __import__('pkgutil').extend_path(__path__, __name__)\n")

file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}
    *.py *.pyi py.typed */__init__.py */__init__.pyi)
list(TRANSFORM modules REPLACE "/__init__.pyi?$" "")
foreach(module IN LISTS modules)
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${module} ${NBIOT_TEST_PACKAGE}/${module} SYMBOLIC)
endforeach()

add_subdirectory(bindings)

install(DIRECTORY ./ DESTINATION ${NBIOT_PYTHON_DIR} FILES_MATCHING
    PATTERN "*.py" PATTERN "*.pyi" PATTERN "*.toml" PATTERN py.typed
    PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)
