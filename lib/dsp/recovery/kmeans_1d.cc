// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/recovery/kmeans_1d.h"

#include <algorithm>
#include <numeric>

namespace gr::nbiot::recovery {

kmeans_1d::kmeans_1d(int size, int clusters)
    : d_size(size),
      d_bucket_of(size),
      d_bucket_start(size + 1),
      d_dealt(size),
      d_running_sum(size + 1),
      d_centres(clusters),
      d_borders(clusters + 1, { -1, 0, 0 })
{
}

float kmeans_1d::top_cluster_floor(const float* values, const float* starts, int max_iterations)
{
    deal(values);
    std::copy_n(starts, d_centres.size(), d_centres.begin());
    d_borders.back() = { 0, d_size, d_running_sum.back() };
    assign();
    for (int iteration = 0; iteration < max_iterations; iteration++) {
        move_centres();
        if (!assign()) {
            break;
        }
    }
    // Equal centres can leave the last clusters empty.
    const auto leaves_values = [&](const border& below) { return below.count < d_size; };
    return std::find_if(d_borders.rbegin(), d_borders.rend(), leaves_values)->level;
}

// A counting sort by bucket. Within one, the order does not matter.
void kmeans_1d::deal(const float* values)
{
    // The buckets span four times the mean, and the last also takes all that is larger.
    const float span = 4 * std::reduce(values, values + d_size) / d_size;
    d_buckets_per_unit = span > 1e-20f ? d_size / span : 0;
    std::transform(
        values, values + d_size, d_bucket_of.begin(), [&](float v) { return bucket(v); });

    std::fill(d_bucket_start.begin(), d_bucket_start.end(), 0);
    for (const int index : d_bucket_of) {
        d_bucket_start[index]++;
    }
    std::partial_sum(d_bucket_start.begin(), d_bucket_start.end(), d_bucket_start.begin());
    for (int i = 0; i < d_size; i++) {
        d_dealt[--d_bucket_start[d_bucket_of[i]]] = values[i];
    }
    std::inclusive_scan(
        d_dealt.begin(), d_dealt.end(), d_running_sum.begin() + 1, std::plus<double>(), 0.0);
}

int kmeans_1d::bucket(float value) const
{
    return std::min<float>(value * d_buckets_per_unit, d_size - 1);
}

bool kmeans_1d::assign()
{
    // The starts come in any order, and an empty cluster, which stays put, can be overtaken.
    if (!std::is_sorted(d_centres.begin(), d_centres.end())) {
        std::sort(d_centres.begin(), d_centres.end());
    }
    bool changed = false;
    for (size_t q = 1; q < d_centres.size(); q++) {
        const float midpoint = (d_centres[q - 1] + d_centres[q]) / 2;
        const int index = bucket(midpoint), first = d_bucket_start[index];
        border moved{ midpoint, first, d_running_sum[first] };
        for (int i = first; i < d_bucket_start[index + 1]; i++) {
            const int below = d_dealt[i] <= midpoint;
            moved.count += below;
            moved.sum += below * d_dealt[i];
        }
        changed |= moved.count != d_borders[q].count;
        d_borders[q] = moved;
    }
    return changed;
}

void kmeans_1d::move_centres()
{
    for (size_t q = 0; q < d_centres.size(); q++) {
        const border &low = d_borders[q], &high = d_borders[q + 1];
        if (high.count > low.count) {
            d_centres[q] = std::max(high.sum - low.sum, 0.0) / (high.count - low.count);
        }
    }
}

} // namespace gr::nbiot::recovery
