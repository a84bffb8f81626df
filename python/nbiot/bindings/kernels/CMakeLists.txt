# SPDX-License-Identifier: GPL-3.0-or-later
nbiot_add_extension(_kernels nbiot-dsp module.cc)

file(GLOB subjects CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(subject IN LISTS subjects)
    get_filename_component(folder ${subject} DIRECTORY)
    add_subdirectory(${folder})
endforeach()
