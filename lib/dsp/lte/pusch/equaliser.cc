// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/lte/pusch/equaliser.h"

#include "dsp/lte/pusch/bin_loops.h"
#include "dsp/lte/pusch/channel_spline.h"
#include "dsp/lte/pusch/qam.h"
#include "dsp/lte/pusch/thresholds.h"

#include <algorithm>

namespace gr::nbiot::lte::pusch {
namespace {

constexpr int symbols = symbols_per_slot;
//! It may hold SRS, so neither the channel nor the frequency is fitted to it.
constexpr int last_symbol = symbols - 1;
//! In FFT lengths. Only a slot's first prefix is longer.
constexpr double symbol_period = 137.0 / 128;
constexpr float hz_a_radian = frontend::spacing_hz / symbol_period / (2 * pi);
//! Neither a power ramp nor SRS touches these.
constexpr int steady_symbols[] = { 1, 2, 4, 5 };

template <typename Values>
float median(Values values)
{
    float* middle = values.data() + values.size() / 2;
    std::nth_element(values.data(), middle, values.data() + values.size());
    return *middle;
}

} // namespace

equaliser::equaliser(const slot_map& map, int slot, int prb, const allocation& where)
    : d_map(map),
      d_slot(slot),
      d_first_prb(where.first_prb),
      d_size(where.dmrs.prbs * prb_size),
      d_antennas(map.band.antennas),
      d_own((prb - where.first_prb) * prb_size),
      d_dft(d_size),
      d_scales(d_antennas),
      d_y(d_size, symbols * d_antennas),
      d_noise(d_size),
      d_excess(by_symbol::Zero()),
      d_variances(by_symbol::Ones()),
      d_point_noise(by_symbol::Ones()),
      d_errors(d_size, symbols),
      d_means(Eigen::ArrayXXcf::Zero(d_size, symbols)),
      d_linear(d_size, symbols),
      d_points(d_size, symbols),
      d_decided(d_size),
      d_weights(d_size, symbols)
{
    d_means.col(dmrs_symbol) = base_sequence(where.dmrs);
    d_variances[dmrs_symbol] = 0;
    load();
    d_gains.setZero(d_size);
    weigh(dmrs_symbol);
    fit_channel();
    // Before the noise of single bins is fitted, which could explain away NB-IoT.
    d_dmrs_presence = presence(dmrs_symbol);
    fit_noise();
}

//! Takes the delay and the cyclic shift out of the DMRS, and measures the noise on it.
void equaliser::load()
{
    auto dmrs = d_means.col(dmrs_symbol);
    const int prbs = d_size / prb_size;
    Eigen::ArrayXXcf raw(d_size, d_antennas);
    sample step;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        raw.col(antenna) = Eigen::ArrayXcf::Map(d_map.bins(antenna, d_first_prb, d_slot), d_size) *
                           dmrs.conjugate();
        for (int low = 0; low < d_size; low += prb_size) {
            if (low != d_own || prbs == 1) {
                const auto own = raw.col(antenna).segment<prb_size>(low).matrix();
                step += own.head<prb_size - 1>().dot(own.tail<prb_size - 1>());
            }
        }
    }
    // A delay of whole points only rotates the QAM points among themselves, and so does a cyclic
    // shift. Neither need be known.
    const double turns = std::arg(step) / (2 * pi), whole = std::round(turns * d_size) / d_size;
    d_delay = turns - whole;
    rotate(dmrs.data(), d_size, 1, whole, dmrs.data());

    Eigen::ArrayXf noise = Eigen::ArrayXf::Zero(prbs), own(prbs);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        sample* h = &raw(0, antenna);
        rotate(h, d_size, 1, -turns, h);
        const float least =
            threshold::least_noise * raw.col(antenna).matrix().squaredNorm() / d_size;
        own = least + tiny;
        for (int prb = 0; prb < prbs; ++prb, h += prb_size) {
            using inner = Eigen::Vector<float, 2 * (prb_size - 2)>;
            const auto from = [&](int bin) {
                return inner::Map(reinterpret_cast<float*>(h + bin));
            };
            own[prb] += (from(0) - 2 * from(1) + from(2)).squaredNorm() / (6 * (prb_size - 2));
        }
        const float usual = frontend::quantile(own, 0.5);
        noise += own / (usual * d_antennas);
        d_scales[antenna] = 1 / std::sqrt(usual);
        for (int symbol = 0; symbol < symbols; ++symbol) {
            const auto [first, slope] = alignment(symbol);
            rotate(d_map.bins(antenna, d_first_prb, d_slot, symbol),
                   d_size,
                   sample(phasor(first)) * d_scales[antenna],
                   slope,
                   &d_y(0, antenna * symbols + symbol));
        }
    }
    for (int prb = 0; prb < prbs; ++prb) {
        d_noise.segment<prb_size>(prb * prb_size) = std::max(noise[prb], (noise[prb] + 1) / 2);
    }
}

/*!
 * Turns that give a symbol the DMRS's phase: at the first subcarrier, and more for each further
 * one.
 *
 * A window opens on a whole sample, and LTE's phase starts anew in each symbol at its own centre.
 */
std::pair<double, double> equaliser::alignment(int symbol) const
{
    const frontend::band& band = d_map.band;
    const frontend::fft_windows& windows = d_map.grid.windows;
    const double due = (symbol - dmrs_symbol) * symbol_period;
    const double late =
        double(d_map.window(d_slot, symbol) - d_map.window(d_slot, dmrs_symbol)) / band.fft_size -
        due;
    const auto bins = [&](double hz) {
        return (hz + windows.cfo_hz - band.shift_hz) / frontend::spacing_hz;
    };
    return { -bins(band.frequency_hz(d_first_prb * prb_size)) * late - bins(band.offset_hz) * due,
             -late - d_delay - d_drift * (symbol - dmrs_symbol) };
}

void equaliser::weigh(int symbol)
{
    weigh_bins(d_size,
               d_noise.data(),
               d_excess[symbol],
               d_gains.data(),
               d_variances[symbol],
               &d_weights(0, symbol));
}

//! Weighted least squares on m, then z − g·m for the new channel.
void equaliser::fit_channel()
{
    Eigen::ArrayXf weights = Eigen::ArrayXf::Zero(d_size);
    Eigen::ArrayXXcf sums = Eigen::ArrayXXcf::Zero(d_size, d_antennas);
    sample turns[symbols];
    turns[dmrs_symbol] = 1;
    const sample step = std::polar(1.0f, d_step);
    for (int lag = 1; lag <= dmrs_symbol; ++lag) {
        turns[dmrs_symbol - lag] = turns[dmrs_symbol - lag + 1] * step;
        turns[dmrs_symbol + lag] = conj(turns[dmrs_symbol - lag]);
    }
    for (int symbol = 0; symbol < last_symbol; ++symbol) {
        if (d_variances[symbol] < 1) {
            const sample* means = &d_means(0, symbol);
            const float* own = &d_weights(0, symbol);
            add_weighted_powers(d_size, own, means, weights.data());
            for (int antenna = 0; antenna < d_antennas; ++antenna) {
                const sample* y = &d_y(0, antenna * symbols + symbol);
                add_matched(d_size, own, means, turns[symbol], y, &sums(0, antenna));
            }
        }
    }
    channel_spline spline(weights, sums);
    if (!d_curvature) {
        const float level = sums.matrix().squaredNorm() / weights.square().sum() / d_antennas + 1;
        double best = -INFINITY;
        for (const float share : threshold::curvatures) {
            const double likelihood = spline.fit(share * level);
            if (d_curvature && !(likelihood > best)) {
                break;
            }
            best = likelihood;
            d_curvature = share * level;
        }
    }
    spline.fit(d_curvature);
    spline.evaluate(d_channel);

    d_gains.setConstant(threshold::least_noise);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        frontend::add_powers(&d_channel(0, antenna), d_size, 1, d_gains.data());
    }
    d_gains = d_gains.sqrt();
    Eigen::ArrayXXcf& combiner = sums;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const sample* channel = &d_channel(0, antenna);
        sample* own = &combiner(0, antenna);
        for (int bin = 0; bin < d_size; ++bin) {
            own[bin] = conj(channel[bin]) * (1 / d_gains[bin]);
        }
    }
    for (int symbol = 0; symbol < symbols; ++symbol) {
        sample* errors = &d_errors(0, symbol);
        start_errors(d_size,
                     turns[symbol],
                     combiner.data(),
                     &d_y(0, symbol),
                     d_gains.data(),
                     &d_means(0, symbol),
                     errors);
        for (int antenna = 1; antenna < d_antennas; ++antenna) {
            const sample* y = &d_y(0, antenna * symbols + symbol);
            add_antenna(d_size, turns[symbol], &combiner(0, antenna), y, errors);
        }
        weigh(symbol);
    }
}

//! One Newton step for the phase from symbol to symbol, and for its slope over frequency, which is
//! the sample clock's error.
void equaliser::fit_frequency()
{
    Eigen::ArrayXf slopes = Eigen::ArrayXf::Zero(d_size), curvatures = slopes;
    for (int symbol = 0; symbol < last_symbol; ++symbol) {
        if (const int lag = symbol - dmrs_symbol; lag && d_variances[symbol] < 1) {
            const sample *means = &d_means(0, symbol), *errors = &d_errors(0, symbol);
            const float* weights = &d_weights(0, symbol);
            for (int bin = 0; bin < d_size; ++bin) {
                slopes[bin] += lag * weights[bin] * (errors[bin] * conj(means[bin])).imag();
                curvatures[bin] += lag * lag * weights[bin] * power(means[bin]);
            }
        }
    }
    slopes *= d_gains;
    curvatures *= d_gains.square();
    const float curvature =
        curvatures.sum() + 0.5f / (threshold::step_spread * threshold::step_spread);
    d_step += slopes.sum() / curvature;

    Eigen::ArrayXf places = Eigen::ArrayXf::LinSpaced(d_size, 0, d_size - 1);
    const float middle = (places * curvatures).sum() / (curvatures.sum() + tiny);
    places -= middle;
    const float slope = (places * slopes).sum();
    const float drift = slope / ((places.square() * curvatures).sum() + tiny);
    if (slope * drift > threshold::drifts) {
        d_step -= drift * middle;
        d_drift += drift / (2 * pi);
        for (int column = 0; column < d_y.cols(); ++column) {
            const int lag = column % symbols - dmrs_symbol;
            rotate(&d_y(0, column), d_size, 1, -lag * drift / (2 * pi), &d_y(0, column));
        }
    }
}

/*!
 * MacKay's update of each variance s: s ← s·Σ w²·|e|² / Σ w, over the errors e that share it.
 * Returns the symbols whose errors are larger than their decisions took them to be.
 */
equaliser::mask equaliser::fit_noise()
{
    Eigen::ArrayXf seen = Eigen::ArrayXf::Zero(d_size), expected = seen, squares(d_size);
    const int others = d_size - prb_size, above = others - d_own;
    const auto sum_of_others = [&](const auto& values) {
        return values.head(d_own).sum() + values.tail(above).sum();
    };
    mask surprising = mask::Constant(false);
    const float usual = sum_of_others(d_noise) / std::max(others, 1);
    for (int symbol = 0; symbol < symbols; ++symbol) {
        const auto weights = d_weights.col(symbol);
        const auto square = [&] {
            squares.setZero();
            add_weighted_powers(d_size, weights.data(), &d_errors(0, symbol), squares.data());
        };
        square();
        if (others && std::isfinite(d_excess[symbol])) {
            const float ratio = sum_of_others(squares * weights) / sum_of_others(weights);
            const float noise = (usual + d_excess[symbol]) * ratio;
            const float excess = noise > threshold::noisy_symbol * usual ? noise - usual : 0;
            surprising[symbol] = ratio > threshold::noisy_symbol;
            if (excess != d_excess[symbol]) {
                d_excess[symbol] = excess;
                weigh(symbol);
                square();
            }
        }
        seen += squares * weights;
        expected += weights;
    }
    const float least = threshold::least_noise * (d_gains.square().mean() + 1);
    // Every phone's carrier leaks into the few subcarriers at LTE's centre.
    const float centre = (d_map.band.subcarriers - 1) / 2.0f - d_first_prb * prb_size;
    for (int low = 0; low < d_size; low += prb_size) {
        auto noise = d_noise.segment<prb_size>(low);
        const auto own = seen.segment<prb_size>(low), due = expected.segment<prb_size>(low);
        if (low != d_own && std::abs(low + (prb_size - 1) / 2.0f - centre) >= prb_size) {
            noise = std::max(least, noise[0] * own.sum() / due.sum());
            continue;
        }
        // Seven values say little of a bin, and several tones come in threes.
        noise = (noise * own / due).max(least);
        for (int bin = 0; bin < prb_size; bin += 3) {
            noise.segment<3>(bin) =
                0.75f * noise.segment<3>(bin) + noise.segment<3>(bin).sum() / 12;
        }
    }
    auto own = d_noise.segment<prb_size>(d_own);
    own = own.max(noise_beside());
    for (int symbol = 0; symbol < symbols; ++symbol) {
        weigh(symbol);
    }
    return surprising;
}

//! What NB-IoT's bins would hold without it.
float equaliser::noise_beside() const
{
    if (d_size == prb_size) {
        return frontend::quantile(d_noise, 0.25);
    }
    const auto mean = [&](int low) {
        return low >= 0 && low < d_size ? d_noise.segment<prb_size>(low).mean() : INFINITY;
    };
    return std::min(mean(d_own - prb_size), mean(d_own + prb_size));
}

//! r = m + w·g·e / mean(w·g²), which is X plus noise of variance 1/mean(w·g²) − v.
void equaliser::equalise(int symbol)
{
    const float precision = (d_weights.col(symbol) * d_gains.square()).mean(),
                scale = 1 / precision;
    const sample *means = &d_means(0, symbol), *errors = &d_errors(0, symbol);
    const float* weights = &d_weights(0, symbol);
    sample* linear = &d_linear(0, symbol);
    const float root = 1 / std::sqrt(float(d_size));
    for (int bin = 0; bin < d_size; ++bin) {
        linear[bin] = (means[bin] + errors[bin] * (weights[bin] * d_gains[bin] * scale)) * root;
    }
    d_point_noise[symbol] = std::max(scale - d_variances[symbol], threshold::least_point_noise);
    d_dft.inverse(linear, &d_points(0, symbol));
}

//! The fourth power of any square QAM has a negative mean, which turns by four steps a symbol.
void equaliser::find_frequency()
{
    constexpr int trials = 64, most_points = 120;
    constexpr float mean = -0.65f;
    sample sums[symbols];
    for (int symbol = 0; symbol < last_symbol; ++symbol) {
        if (symbol != dmrs_symbol) {
            const auto points = d_points.col(symbol).tail(std::min(d_size, most_points));
            const float noise = d_point_noise[symbol];
            const float variance = 2 + noise * (32 + noise * (95 + noise * (96 + 24 * noise)));
            const sample sum = (points * points * (points * points)).sum() * (2 * mean / variance);
            // A loud interferer must not count for more than a clean symbol.
            const float most = 2 * points.size() / variance;
            sums[symbol] = sum * (most / std::max(std::sqrt(power(sum)), most));
        }
    }
    // Without LTE's centre the step is unknown.
    const float spread = d_map.band.knows_centre ? threshold::step_spread : INFINITY;
    using by_trial = Eigen::Array<float, trials, 1>;
    static const by_trial steps =
        by_trial::LinSpaced(-trials / 2, trials / 2 - 1) * (pi / 2 / trials);
    static const Eigen::Array<float, trials, dmrs_symbol> angles = steps.matrix() *
                                                                   Eigen::RowVector3f(4, 8, 12),
                                                          cosines = angles.cos(),
                                                          sines = angles.sin();
    by_trial scores = (steps.square() * (-0.5f / (spread * spread))).max(-threshold::odd_step);
    for (int lag = 1; lag <= dmrs_symbol; ++lag) {
        const sample both = sums[dmrs_symbol + lag] + conj(sums[dmrs_symbol - lag]);
        scores += cosines.col(lag - 1) * both.real() + sines.col(lag - 1) * both.imag();
    }
    int best = 0;
    scores.maxCoeff(&best);
    d_step = steps[best];
    for (int symbol = 0; symbol < symbols; ++symbol) {
        if (symbol != dmrs_symbol) {
            const sample back = std::polar(1.0f, d_step * (dmrs_symbol - symbol));
            d_errors.col(symbol) *= back;
            d_linear.col(symbol) *= back;
            d_points.col(symbol) *= back;
        }
    }
}

void equaliser::find_modulation()
{
    constexpr int most_points = 48;
    const int count = std::min(d_size, most_points);
    float best = -threshold::gaussian_cost, second = -INFINITY;
    d_levels = 0;
    for (const int levels : { 2, 4, 8, 16 }) {
        float llr = levels == 16 ? -threshold::gaussian_cost : 0;
        for (const int symbol : steady_symbols) {
            llr += constellation_llr(&d_points(0, symbol), count, levels, d_point_noise[symbol]);
        }
        second = std::max(second, std::min(llr, best));
        if (llr > best) {
            best = llr;
            d_levels = levels;
        }
        // No denser constellation can gain so much.
        const float noise = d_point_noise[steady_symbols[0]];
        if (best > 4 * count * (std::log((1 + 1 / noise) / (4 * levels * levels)) + 0.5f) &&
            best > threshold::sure_modulation) {
            break;
        }
    }
    d_modulation_margin = best - second;
}

//! With α the posterior variance over the points' noise, m = (posterior mean − α·r)/(1 − α).
void equaliser::soft_decide(int symbol, float share)
{
    sample *points = &d_points(0, symbol), *means = &d_means(0, symbol);
    const float noise = threshold::caution * d_point_noise[symbol];
    const float posterior =
        d_levels ? pusch::soft_decide(points, d_size, d_levels, noise, points) : 1;
    const float alpha = posterior / noise;
    const float root = std::sqrt(float(d_size));
    float variance = 1, scale = 0;
    if (posterior < 1 - alpha) {
        variance = posterior / (1 - alpha);
        scale = share / (1 - alpha);
        d_dft.forward(points, d_decided.data());
    } else {
        d_decided.setZero();
    }
    move_means(d_size,
               scale / root,
               d_decided.data(),
               scale * alpha * root,
               &d_linear(0, symbol),
               share,
               d_gains.data(),
               means,
               &d_errors(0, symbol));
    d_variances[symbol] += share * (variance - d_variances[symbol]);
    weigh(symbol);
}

void equaliser::decide()
{
    // A shortened subframe's last symbol is empty, or else holds SRS and gets an excess.
    const Eigen::ArrayXf precisions = (d_noise + d_gains.square()).inverse();
    d_shortened = (d_errors.col(last_symbol).abs2() * precisions).mean() <
                  threshold::empty_symbol * (d_gains.square() * precisions).mean();
    mask open = mask::Constant(true);
    open[dmrs_symbol] = false;
    if (d_shortened) {
        open[last_symbol] = false;
        d_excess[last_symbol] = INFINITY;
        weigh(last_symbol);
    }
    const mask data = open;
    by_symbol best = by_symbol::Constant(2);
    Eigen::Array<int, symbols, 1> stalled = decltype(stalled)::Zero();
    for (int round = 0; round < threshold::most_rounds && open.any(); ++round) {
        const bool modulation_open = d_modulation_margin < threshold::sure_modulation;
        for (int symbol = 0; symbol < symbols; ++symbol) {
            if (open[symbol] || (modulation_open && data[symbol])) {
                equalise(symbol);
            }
        }
        if (round == 0) {
            find_frequency();
        }
        if (modulation_open) {
            find_modulation();
        }
        // The DMRS shows nothing of a channel that changes, which may hide the constellation.
        while (round == 0 && !d_levels &&
               d_point_noise[steady_symbols[0]] < threshold::most_change) {
            d_point_noise *= 4;
            find_modulation();
        }
        for (int symbol = 0; symbol < symbols; ++symbol) {
            if (open[symbol]) {
                soft_decide(symbol, round ? threshold::damping : 1);
            }
        }
        if (round == 0 || open.count() > 2) {
            fit_frequency();
            fit_channel();
        }
        const mask surprising = fit_noise();
        stalled = (d_variances < threshold::progress * best).select(0, stalled + 1);
        best = best.min(d_variances);
        const float negligible = threshold::negligible * (d_noise.segment<prb_size>(d_own) /
                                                          d_gains.segment<prb_size>(d_own).square())
                                                             .minCoeff();
        open = data && (surprising || (d_variances > negligible && stalled < threshold::patience));
    }
}

float equaliser::presence(int symbol) const
{
    const auto errors = d_errors.col(symbol).segment<prb_size>(d_own);
    const auto estimate =
        d_means.col(symbol).segment<prb_size>(d_own) * d_gains.segment<prb_size>(d_own);
    return (((errors + estimate).abs2() - errors.abs2()) *
            d_weights.col(symbol).segment<prb_size>(d_own))
        .sum();
}

float equaliser::presence() const
{
    float sum = d_dmrs_presence;
    for (int symbol = 0; symbol < symbols; ++symbol) {
        sum += symbol == dmrs_symbol || d_variances[symbol] == 1 ? 0 : presence(symbol);
    }
    return sum;
}

float equaliser::uncertainty() const { return median(d_variances); }

double equaliser::cfo_hz() const { return d_step * hz_a_radian; }

//! An error of ε subcarriers adds ε·Y(j)/(j − k) to bin k.
double equaliser::leakage_cfo_hz() const
{
    float seen = 0, expected = tiny;
    for (int symbol = 0; symbol < symbols; ++symbol) {
        for (int bin = d_own; bin < d_own + prb_size; ++bin) {
            sample leak;
            for (int other = d_own; other < d_own + prb_size; ++other) {
                const sample gain = d_channel.row(bin).matrix().dot(d_channel.row(other).matrix());
                const sample turn(phasor(d_delay * (other - bin)));
                leak +=
                    other == bin ? 0 : d_means(other, symbol) * gain * turn / float(other - bin);
            }
            leak /= d_gains[bin];
            seen += d_weights(bin, symbol) * (d_errors(bin, symbol) * conj(leak)).real();
            expected += d_weights(bin, symbol) * power(leak);
        }
    }
    return frontend::spacing_hz * seen / expected;
}

slot_estimate equaliser::estimate() const
{
    slot_estimate out{ Eigen::ArrayXXcf::Zero(prb_size * d_antennas, symbols), {}, {}, {} };
    const Eigen::MatrixXcf channel =
        d_channel.middleRows<prb_size>(d_own).matrix() * d_scales.inverse().matrix().asDiagonal();
    out.signature = channel.transpose().lazyProduct(channel.conjugate()) / prb_size;

    const float gain = d_gains.segment<prb_size>(d_own).square().mean();
    const float distortion = std::min(noise_beside() / gain, threshold::most_distortion);
    const auto turn = [&](int symbol) { return std::polar(1.0f, d_step * (symbol - dmrs_symbol)); };
    for (int symbol = 0; symbol < symbols; ++symbol) {
        if (d_shortened && symbol == last_symbol) {
            out.variances[symbol] = 0;
        } else if (presence(symbol) < -threshold::absent) {
            out.variances[symbol] = 1;
        } else {
            // The floor has the distortion, but along the channel of other PRBs.
            out.variances[symbol] = std::min(d_variances[symbol] + d_excess[symbol] / gain, 1.0f) +
                                    distortion * (d_size > prb_size ? 0.25f + uncertainty() : 1);
            const auto [first, slope] = alignment(symbol);
            Eigen::Array<sample, prb_size, 1> sent;
            const sample phase = turn(symbol) * sample(phasor(-first - slope * d_own));
            rotate(&d_means(d_own, symbol), prb_size, phase, -slope, sent.data());
            out.bins.col(symbol) = (channel.array().colwise() * sent).reshaped();
        }
    }

    int cells = 0;
    covariance sum = covariance::Zero(d_antennas, d_antennas);
    for (const int low : { d_own - prb_size, d_own + prb_size }) {
        for (int symbol = 0; symbol < symbols && low >= 0 && low < d_size; ++symbol) {
            if (d_excess[symbol] > 0 && symbol != dmrs_symbol) {
                continue;
            }
            const auto part = [&](const auto& values) {
                return values.template segment<prb_size>(low);
            };
            const Eigen::Array<sample, prb_size, 1> posterior =
                (part(d_means.col(symbol)) +
                 part(d_errors.col(symbol)) *
                     (part(d_weights.col(symbol)) * part(d_gains) * d_variances[symbol])) *
                turn(symbol);
            Eigen::Matrix<sample, prb_size, Eigen::Dynamic, 0, prb_size, 8> left(prb_size,
                                                                                 d_antennas);
            for (int antenna = 0; antenna < d_antennas; ++antenna) {
                left.col(antenna) = (part(d_y.col(antenna * symbols + symbol)) -
                                     part(d_channel.col(antenna)) * posterior) *
                                    (1 / d_scales[antenna]);
            }
            sum += left.adjoint().lazyProduct(left).conjugate();
            cells += prb_size;
        }
    }
    if (cells) {
        out.floor = sum / float(cells);
    }
    return out;
}

} // namespace gr::nbiot::lte::pusch
