# SPDX-License-Identifier: GPL-3.0-or-later
# Where the Python package, the library and the data files go, relative to the prefix.

if(SKBUILD)
    # A wheel: the library lies beside the modules, and the data goes under the venv's share/.
    set(NBIOT_PYTHON_DIR gnuradio/nbiot)
    set(CMAKE_INSTALL_LIBDIR ${NBIOT_PYTHON_DIR})
    set(CMAKE_INSTALL_DATADIR ${SKBUILD_DATA_DIR}/share)
    set(CMAKE_INSTALL_MANDIR ${SKBUILD_DATA_DIR}/share/man)
    return()
endif()

# For the prefix /usr, GNU Radio's own guess is a folder in which Debian does not look.
if(NOT DEFINED CACHE{GR_PYTHON_DIR})
    execute_process(
        COMMAND ${PYTHON_EXECUTABLE} -c [[
import os, site, sys
prefix, fallback = sys.argv[1:]
searched = [path for path in site.getsitepackages() if path.startswith(os.path.join(prefix, "lib"))]
print(os.path.relpath(searched[0], prefix) if searched else fallback, end="")
]] ${CMAKE_INSTALL_PREFIX} ${GR_PYTHON_DIR}
        OUTPUT_VARIABLE GR_PYTHON_DIR)
endif()
set(NBIOT_PYTHON_DIR ${GR_PYTHON_DIR}/gnuradio/nbiot)
