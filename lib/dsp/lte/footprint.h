// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>

namespace gr::nbiot::lte {

//! Where a signal lies in time and frequency, and its whole power.
struct footprint {
    double start, end;
    double centre, bandwidth;
    double spacing; //!< of its tones
    float power;

    double shared_time(const footprint& other) const
    {
        return std::min(end, other.end) - std::max(start, other.start);
    }

    double shared_band(const footprint& other) const
    {
        const double most = std::min(bandwidth, other.bandwidth);
        return std::clamp(
            (bandwidth + other.bandwidth) / 2 - std::abs(centre - other.centre), 0.0, most);
    }

    //! The mean power that it puts into the other: `own_gain` times what lies on its own tones, and
    //! its sidelobes, as far as their density stays within `sidelobe_limit` times its own.
    float power_in(const footprint& other, float own_gain, float sidelobe_limit) const
    {
        const double time = shared_time(other) / (other.end - other.start);
        if (time <= 0) {
            return 0;
        }
        // The sinc² of each tone leaves about 0.05/(0.4 + x) of it beyond x tones from its edge.
        // This is twice that, summed over the tones.
        const auto beyond = [&](double distance) {
            const double near = 0.4 + std::max(distance - bandwidth / 2, 0.0) / spacing;
            const double tones = bandwidth / spacing;
            return 0.1 *
                   (1 / near + (tones > 1.5 ? std::log((near + tones - 0.5) / (near + 0.5)) : 0));
        };
        const double low = other.centre - other.bandwidth / 2 - centre,
                     high = low + other.bandwidth;
        const double sidelobes = beyond(low) - beyond(high) + beyond(-high) - beyond(-low);
        const double shared = shared_band(other),
                     most = sidelobe_limit * (other.bandwidth - shared);
        return time * power / bandwidth * (own_gain * shared + std::min(sidelobes * spacing, most));
    }
};

//! Something that the search has dealt with, and how much of it is still in the residual.
struct claim {
    footprint where;
    float own_gain, sidelobe_limit; //!< see `footprint::power_in`
    //! A candidate on the same tones that starts between these times is this one again.
    double first_start, last_start;
};

//! Whether a candidate is no more than what the claims leave in the residual. An estimate of its
//! power may scatter by 6 dB before it counts as another burst on the same tones.
template <typename Claims>
bool is_claimed(const footprint& candidate, const Claims& claims)
{
    float left = 0;
    for (const claim& each : claims) {
        const footprint& known = each.where;
        if (candidate.start >= each.first_start && candidate.start <= each.last_start &&
            known.bandwidth == candidate.bandwidth && candidate.power < 4 * known.power &&
            known.shared_band(candidate) > known.bandwidth - known.spacing / 2) {
            return true;
        }
        left += known.power_in(candidate, each.own_gain, each.sidelobe_limit);
    }
    return candidate.power < left;
}

} // namespace gr::nbiot::lte
