// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

//! The `lte` receiver's kernels. Times are in samples of a 480 ksps baseband, and frequencies in
//! cycles a sample.
namespace gr::nbiot::lte {

using sample = std::complex<float>;

constexpr double pi = 3.14159265358979323846;
constexpr int symbols_per_slot = 7;
constexpr int max_tones = 12;
//! At 15 kHz spacing; four times as much at 3.75 kHz.
constexpr int wide_slot_size = 240, wide_fft_size = 32;
//! Keeps powers from zero; far below any that the canceller gives.
constexpr float tiny = 1e-30f;

constexpr double hz(double frequency) { return frequency / 480e3; }

inline float power(sample value)
{
    return value.real() * value.real() + value.imag() * value.imag();
}
float energy(const std::vector<sample>& values);

std::vector<std::complex<double>> roots_of_unity(int count);

//! exp(j·2π·cycles), within 1e-11. Each symbol needs a few, and libm's is several times slower.
inline std::complex<double> phasor(double cycles)
{
    constexpr int steps = 1024;
    static const std::vector<std::complex<double>> table = roots_of_unity(steps);
    const double position = std::abs(cycles) < 1e15 ? cycles * steps : 0;
    const auto nearest = int64_t(position + std::copysign(0.5, position));
    const double x = (position - nearest) * (2 * pi / steps);
    return table[nearest & (steps - 1)] * std::complex(1 - x * x / 2, x - x * x * x * (1.0 / 6));
}

//! A run of samples. Everything outside it is taken to be zero.
struct signal {
    const sample* data;
    std::ptrdiff_t size;

    //! `count` samples from `first`, in place if they are all inside, or else in `scratch`.
    const sample* read(std::ptrdiff_t first, int count, sample* scratch) const;
};

//! One of LTE's FFT windows: 32 samples of baseband.
struct window {
    double start;
    double first_bin; //!< the lowest empty bin's frequency
};

struct span {
    int64_t first, end;
};

//! Where an NPUSCH burst's symbols lie in time and frequency (TS 36.211, 10.1.5).
struct symbol_layout {
    double start;      //!< of the first slot
    int slots;         //!< with no pause between them
    bool narrow;       //!< 3.75 kHz rather than 15 kHz
    int tones;         //!< 1, 3, 6 or 12
    double first_tone; //!< the lowest tone's nominal frequency
    double cfo;

    int symbols() const { return slots * symbols_per_slot; }
    int slot_size() const { return narrow ? 4 * wide_slot_size : wide_slot_size; }
    int fft_size() const { return narrow ? 128 : 32; }
    double frequency(int tone) const { return first_tone + cfo + double(tone) / fft_size(); }

    //! Where a symbol's prefix begins, where it ends, and where the symbol ends. Any index will do.
    double begin(int symbol) const;
    double useful(int symbol) const;
    double end(int symbol) const { return useful(symbol) + fft_size(); }

    //! The lowest tone's phase at a time, in cycles, if the symbol's value is 1. A single tone
    //! runs on unbroken; several start again in each symbol.
    double phase(int symbol, double time) const;
};

//! An ordinary receiver's FFT of `count` symbols of each slot from `first`, (slots, count, tones).
void demodulate(
    const signal& baseband, const symbol_layout& layout, int first, int count, sample* values);

//! The reverse: adds the waveform of these values to `count` samples.
void modulate(const symbol_layout& layout, const sample* values, sample* out, std::ptrdiff_t count);

} // namespace gr::nbiot::lte
