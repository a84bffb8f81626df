// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstdint>
#include <vector>

namespace gr::nbiot::lte {

/*!
 * How much likelier soft bits are under a grant than as random bits, without decoding them.
 *
 * With t = tanh(LLR/2), two copies of one bit multiply the likelihood by 1 + t·t', and a forward
 * pass through a constituent trellis sums it over that code's words. The 20 scrambling phases run
 * side by side. A wrong grant soon falls far behind and is given up.
 */
class code_likelihood
{
public:
    static constexpr int phases = 20;
    using lanes = std::array<float, phases>;

    /*!
     * \param soft LLRs, (passes, bits)
     * \param signs each scrambling sequence as ±1, (bits, phases)
     * \param sequences the sequence of each pass under each phase, (passes, phases)
     */
    code_likelihood(
        const float* soft, int passes, int bits, const float* signs, const uint8_t* sequences);

    //! The log2 likelihood ratio of each phase. `even` and `odd` give, for those passes, each bit's
    //! position in the three streams of a block of `size` bits.
    lanes score(int size, const uint16_t* even, const uint16_t* odd);

private:
    //! A product too long for a float.
    struct product {
        lanes mantissa;
        std::array<int32_t, phases> exponent{};

        product() { mantissa.fill(1); }
        lanes carry();
        bool hopeless() const;
    };

    void merge(lanes& into, const lanes& other, product& gain);
    bool run_trellis(int size, const uint16_t* order, int parity_stream, product& gain) const;

    int d_bits, d_versions;
    unsigned d_merges = 0;
    product d_repetition_gain;
    std::vector<lanes> d_passes, d_merged;
    std::vector<const lanes*> d_streams;
};

} // namespace gr::nbiot::lte
