// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/attributes.h>

#ifdef gnuradio_nbiot_EXPORTS
#define NBIOT_API __GR_ATTR_EXPORT
#else
#define NBIOT_API __GR_ATTR_IMPORT
#endif
