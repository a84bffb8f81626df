// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

#include <Eigen/Core>

//! The base sequences of LTE's uplink reference signals (TS 36.211, 5.5.1).
namespace gr::nbiot::lte::pusch {

constexpr int groups = 30;

//! Whether a PUSCH can have so many PRBs: 2^a · 3^b · 5^c.
constexpr bool is_legal_width(int prbs) { return 64 * 81 * 25 % prbs == 0; }

struct sequence_id {
    int prbs;
    int group;      //!< u
    int number = 0; //!< v, which is 1 only from 6 PRBs

    //! For 3 PRBs or more, the Zadoff-Chu sequence's length Z and root q.
    int prime() const;
    int root() const;
};

//! Valid for the life of the process.
const Eigen::ArrayXcf& base_sequence(const sequence_id& id);

} // namespace gr::nbiot::lte::pusch
