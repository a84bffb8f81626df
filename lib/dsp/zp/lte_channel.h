// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/zp/dft.h"

#include <vector>

namespace gr::nbiot::zp {

//! A = Λ·F·T, which takes LTE's N symbols to the P received bins (the letter's equation 8).
class lte_channel
{
public:
    //! There may be up to v + 1 taps.
    lte_channel(geometry shape, const std::vector<cd>& taps);

    geometry shape() const { return d_shape; }
    const std::vector<cd>& response() const { return d_response; } //!< Λ

    void transmit(const cf* symbols, cf* spectrum); //!< A·x
    void match(const cf* spectrum, cf* symbols);    //!< Aᴴ·Y

    cd entry(int bin, int subcarrier) const; //!< Of A
    cd gram(int row, int column) const;      //!< Of Aᴴ·A

private:
    geometry d_shape;
    std::vector<cd> d_response;
    std::vector<double> d_energies; //!< The diagonal of Aᴴ·A
    std::vector<double> d_leakage;  //!< Its differences give the other entries
    buffer d_scaled_response;
    dft d_symbol_dft;
    dft d_block_dft;
    buffer d_frequency;
    buffer d_time;
};

//! The unitary DFT of each of several symbols of `size` samples.
void to_spectra(const cf* samples, size_t symbols, int size, cf* spectra);

} // namespace gr::nbiot::zp
