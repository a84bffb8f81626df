// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/recovery/kmeans_1d.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::nbiot::recovery {

kmeans_1d::kmeans_1d(int size, int clusters, int max_iterations)
    : d_size(size),
      d_max_iterations(max_iterations),
      d_bucket_of(size),
      d_bucket_start(size + 1),
      d_starts(clusters),
      d_kept(size),
      d_dealt(size),
      d_running_sum(size + 1),
      d_centres(std::min(clusters - 2, max_iterations) + 2),
      d_borders(d_centres.size() + 1, { -1, 0, 0 })
{
}

float kmeans_1d::top_cluster_floor(const float* values, const int* starts)
{
    keep_top(values, starts);
    deal();
    d_borders.back() = { 0, d_count, d_running_sum[d_count] };
    assign();
    for (int iteration = 0; iteration < d_max_iterations; iteration++) {
        move_centres();
        if (!assign()) {
            break;
        }
    }
    // Equal centres can leave the last clusters empty.
    const auto leaves_values = [&](const border& below) { return below.count < d_count; };
    return std::find_if(d_borders.rbegin(), d_borders.rend(), leaves_values)->level;
}

void kmeans_1d::keep_top(const float* values, const int* starts)
{
    std::transform(
        starts, starts + d_starts.size(), d_starts.begin(), [=](int at) { return values[at]; });
    std::partial_sort_copy(
        d_starts.begin(), d_starts.end(), d_centres.rbegin(), d_centres.rend(), std::greater());
    const float lowest = d_centres.size() < d_starts.size() ? d_centres.front() : 0;
    d_borders.front().level = std::nextafter(lowest, -1.f);
    int count = 0;
    for (int i = 0; i < d_size; i++) {
        d_kept[count] = values[i];
        count += values[i] >= lowest;
    }
    d_count = count;
}

// A counting sort by bucket. Within one, the order does not matter.
void kmeans_1d::deal()
{
    // The buckets span four times the mean, and the last also takes all that is larger.
    const int count = d_count;
    const float* kept = d_kept.data();
    const float span = 4 * std::reduce(kept, kept + count) / count;
    d_buckets_per_unit = span > 1e-20f ? count / span : 0;
    std::transform(kept, kept + count, d_bucket_of.begin(), [&](float v) { return bucket(v); });

    int* start = d_bucket_start.data();
    std::fill_n(start, count + 1, 0);
    for (int i = 0; i < count; i++) {
        start[d_bucket_of[i]]++;
    }
    std::partial_sum(start, start + count + 1, start);
    for (int i = 0; i < count; i++) {
        d_dealt[--start[d_bucket_of[i]]] = kept[i];
    }
    std::inclusive_scan(
        d_dealt.data(), d_dealt.data() + count, d_running_sum.data() + 1, std::plus<double>(), 0.0);
}

int kmeans_1d::bucket(float value) const
{
    return std::min<float>(value * d_buckets_per_unit, d_count - 1);
}

bool kmeans_1d::assign()
{
    // An empty cluster, which stays put, can be overtaken.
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
