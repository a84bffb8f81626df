# SPDX-License-Identifier: GPL-3.0-or-later
# Removes the files in MANIFEST, what Python compiled from them, and our folders once empty.

if(NOT EXISTS ${MANIFEST})
    message(FATAL_ERROR "Nothing was installed from this build: ${MANIFEST} is missing")
endif()
file(STRINGS ${MANIFEST} installed ENCODING UTF-8)
foreach(path IN LISTS installed)
    file(REMOVE "$ENV{DESTDIR}${path}")
    get_filename_component(folder "$ENV{DESTDIR}${path}" DIRECTORY)
    if(path MATCHES "\\.py$")
        file(REMOVE_RECURSE "${folder}/__pycache__")
    endif()
    # Left empty, they would still import as packages.
    while(folder MATCHES "nbiot(/|$)")
        file(GLOB left "${folder}/*")
        if(left)
            break()
        endif()
        file(REMOVE_RECURSE "${folder}")
        get_filename_component(folder "${folder}" DIRECTORY)
    endwhile()
endforeach()
