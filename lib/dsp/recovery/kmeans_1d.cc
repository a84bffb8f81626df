// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/recovery/kmeans_1d.h"

#include <algorithm>
#include <numeric>

namespace gr::nbiot::recovery {
namespace {

//! std::upper_bound without its unpredictable branch, so that searches overlap.
int count_up_to(const std::vector<float>& sorted, float limit)
{
    int count = 0;
    for (int left = sorted.size(); left > 1; left -= left / 2) {
        count += (sorted[count + left / 2 - 1] <= limit) * (left / 2);
    }
    return count + (sorted[count] <= limit);
}

} // namespace

kmeans_1d::kmeans_1d(int size, int clusters)
    : d_size(size),
      d_clusters(clusters),
      d_sorted(size),
      d_running_sum(size + 1),
      d_centres(clusters),
      d_edges(clusters + 1)
{
    d_edges.back() = size;
}

float kmeans_1d::top_cluster_floor(const float* values, const float* starts, int max_iterations)
{
    std::copy_n(values, d_size, d_sorted.begin());
    d_sort(d_sorted.data(), d_size, hwy::SortAscending());
    std::inclusive_scan(
        d_sorted.begin(), d_sorted.end(), d_running_sum.begin() + 1, std::plus<double>(), 0.0);

    std::copy_n(starts, d_clusters, d_centres.begin());
    d_sort(d_centres.data(), d_clusters, hwy::SortAscending());
    assign();
    for (int iteration = 0; iteration < max_iterations; iteration++) {
        move_centres();
        if (!assign()) {
            break;
        }
    }
    // Equal centres can leave the last clusters empty.
    int top = d_clusters - 1;
    while (d_edges[top] == d_size) {
        top--;
    }
    return d_sorted[d_edges[top]];
}

bool kmeans_1d::assign()
{
    bool changed = false;
    for (int q = 1; q < d_clusters; q++) {
        const double midpoint = (d_centres[q - 1] + d_centres[q]) / 2;
        const int edge = count_up_to(d_sorted, midpoint);
        changed |= edge != d_edges[q];
        d_edges[q] = edge;
    }
    return changed;
}

void kmeans_1d::move_centres()
{
    for (int q = 0; q < d_clusters; q++) {
        const int first = d_edges[q], end = d_edges[q + 1];
        if (end > first) {
            d_centres[q] = (d_running_sum[end] - d_running_sum[first]) / (end - first);
        }
    }
    // Only an empty cluster, which stays put, can be overtaken.
    if (!std::is_sorted(d_centres.begin(), d_centres.end())) {
        std::sort(d_centres.begin(), d_centres.end());
    }
}

} // namespace gr::nbiot::recovery
