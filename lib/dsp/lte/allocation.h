// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/lte/symbols.h"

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
    double bandwidth() const { return double(tones()) / fft_size(); }
    double centre() const { return first_tone() + (tones() - 1.0) / (2 * fft_size()); }

    //! How far the pilots turn in a slot with no frequency error. A single tone's phase runs on,
    //! but not while it is silent.
    double slot_turns() const { return tones() > 1 ? 0 : first_tone() * (narrow ? 924 : 240); }

    int slots_between_pauses() const { return narrow ? 128 : 512; }

    //! From the burst's start, pauses included.
    int64_t slot_start(int slot) const
    {
        return int64_t{ slot } * slot_size() + slot / slots_between_pauses() * 80 * wide_slot_size;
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
    int frame_slot; //!< that slot's number in its frame, as far as group hopping shows it
    int slots;      //!< how many slots the estimates rest on
    float signal;   //!< the power of a tone
    float noise;    //!< all else, in a tone's bandwidth

    float snr() const { return signal / noise; }
    float pilot_energy(int over_slots) const { return snr() * shape.tones() * over_slots; }
};

} // namespace gr::nbiot::lte
