// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/footprint.h"
#include "dsp/lte/residual.h"

#include <cstdint>
#include <memory>
#include <vector>

namespace gr::nbiot::lte {

//! A cell's DMRS for one shape of burst, before a single tone's rotation.
struct dmrs {
    int phases; //!< the slots of a frame with group hopping, or else 1
    int slots;  //!< after which it repeats
    int tones;
    std::vector<sample> values; //!< (phases, slots, tones)

    //! Of a burst that began in this slot of a frame.
    const sample* at(int frame_slot, int slot) const
    {
        const int phase = (frame_slot % phases + phases) % phases;
        return &values[(std::size_t(phase) * slots + slot % slots) * tones];
    }
};

//! A spacing, a number of tones and their place.
struct allocation {
    bool narrow; //!< 3.75 kHz rather than 15 kHz
    int subcarrier;
    std::shared_ptr<const dmrs> pilots;

    int tones() const { return pilots->tones; }
    int unit_slots() const { return tones() == 1 ? 16 : 24 / tones(); }
    int slot_size() const { return narrow ? 4 * wide_slot_size : wide_slot_size; }
    int fft_size() const { return narrow ? 4 * wide_fft_size : wide_fft_size; }
    int pilot_symbol() const { return narrow ? 4 : 3; }
    double first_tone() const { return (subcarrier - (narrow ? 23.5 : 5.5)) / fft_size(); }
    double spacing() const { return 1.0 / fft_size(); }
    double bandwidth() const { return double(tones()) / fft_size(); }
    double centre() const { return first_tone() + (tones() - 1.0) / (2 * fft_size()); }

    //! How far the pilots turn in a slot with no frequency error. A single tone's phase runs on,
    //! but not while it is silent.
    double cycles_per_slot() const { return tones() > 1 ? 0 : first_tone() * (narrow ? 924 : 240); }

    //! A burst is postponed by subframes, or by slots at 3.75 kHz.
    int postponed_slots() const { return narrow ? 1 : 2; }
    int slots_between_gaps() const { return narrow ? 128 : 512; }

    //! From the burst's start, uplink gaps included.
    int64_t slot_start(int slot) const
    {
        return int64_t{ slot } * slot_size() + slot / slots_between_gaps() * 80 * wide_slot_size;
    }

    symbol_layout layout(double start, int slots, double cfo) const
    {
        return { start, slots, narrow, tones(), first_tone(), cfo };
    }
};

//! A hypothesis of where some slot of a burst begins and how the burst is sent.
struct sync {
    allocation shape;
    int bits_per_symbol;
    double start;
    double cfo;
    int frame_slot;           //!< that slot's number in its frame, as far as group hopping shows it
    int slots;                //!< how many slots the estimates rest on
    float signal;             //!< the power of a tone
    float noise;              //!< all else, in a tone's bandwidth
    float visibility;         //!< see `coherent_block::visibility`
    antenna_vector signature; //!< of norm 1; empty until known

    double centre() const { return shape.centre() + cfo; }
    float snr() const { return signal / noise; }
    float pilot_energy(int over_slots) const { return snr() * shape.tones() * over_slots; }

    //! Of a burst that begins so many slots later.
    sync moved(int by_slots) const
    {
        sync other = *this;
        other.start += double(by_slots) * shape.slot_size();
        other.frame_slot += by_slots;
        return other;
    }

    footprint where(int over_slots) const
    {
        const double end = start + shape.slot_start(over_slots - 1) + shape.slot_size();
        return { start, end, centre(), shape.bandwidth(), shape.spacing(), signal * shape.tones() };
    }
};

//! The bursts to look for.
struct search_space {
    std::vector<allocation> allocations;
    int bits_per_symbol; //!< of a single tone; 0 if unknown
    double cfo;          //!< the carrier's own frequency error
    double max_cfo;      //!< how far from that a burst may lie
    double pull_in;      //!< and a strong one, while the carrier's error is unknown; or 0

    bool allows(int bits) const { return !bits_per_symbol || bits == bits_per_symbol; }
};

} // namespace gr::nbiot::lte
