// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/frontend/spectrum_scan.h"

namespace gr::nbiot::lte::frontend {

//! A run of PRBs on LTE's raster.
struct lte_place {
    double centre_hz;
    int prbs;
    bool whole; //!< whether it is LTE's carrier, or else only where that may lie

    frequency_span span() const
    {
        return { centre_hz - prbs * prb_hz / 2, centre_hz + prbs * prb_hz / 2 };
    }
    bool operator==(const lte_place& other) const
    {
        return centre_hz == other.centre_hz && prbs == other.prbs && whole == other.whole;
    }
};

/*!
 * The LTE carrier that has used these PRBs, with the width and the centre that the user gave, if
 * any.
 *
 * It is whole if they span one of LTE's widths, or most of one about the recording's centre. If
 * not, it has all the PRBs that such a carrier could. There is none if they contradict the
 * settings.
 */
std::optional<lte_place> place_lte(frequency_span used,
                                   double sample_rate,
                                   std::optional<int> lte_prbs,
                                   std::optional<double> centre_hz);

} // namespace gr::nbiot::lte::frontend
