// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/scan.h"

namespace gr::nbiot::lte {

//! A run of slots whose pilots are the cell's DMRS.
struct detection {
    std::shared_ptr<const band> where;
    sync estimate;
    float evidence; //!< of the pilots, in nats
    float score;    //!< that, and the evidence of a rise in power at its start

    double end() const { return estimate.start + estimate.slots * estimate.shape.slot_size(); }
    //! Pilots' evidence for each slot, which is highest for the true set of tones.
    float density() const { return evidence / estimate.slots; }
};

/*!
 * Finds NPUSCH by its DMRS, wherever the power suggests a burst.
 *
 * The pilots' coherent sum is compared with their own power, so no noise level is needed. A rise in
 * power at the run's start adds to the evidence. A single tone needs that: it has only 16 pilots in
 * a resource unit, which its own data often imitates.
 */
class detector
{
public:
    detector(std::shared_ptr<const band_plan> plan, const baseband& carrier);

    //! The runs that start in these rows of the energy map, in the order in which to try them.
    std::vector<detection> find(stage which, span rows);

    energy_map& energy() { return d_energy; }
    //! The power of each of the twelve subcarriers.
    level_sums subcarriers(span rows) { return d_energy.sums(rows, 0, max_tones); }

private:
    void keep_if_confirmed(const scanned& peak, std::vector<detection>& found) const;

    std::shared_ptr<const band_plan> d_plan;
    const baseband& d_carrier;
    energy_map d_energy;
};

} // namespace gr::nbiot::lte
