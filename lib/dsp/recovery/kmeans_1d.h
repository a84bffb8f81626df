// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <hwy/contrib/sort/vqsort.h>

#include <vector>

namespace gr::nbiot::recovery {

/*!
 * Lloyd's K-means for numbers on a line.
 *
 * Once the values are sorted, a cluster is a range and its mean is a difference of two
 * running sums. An iteration then costs a few steps for each cluster, not for each value.
 */
class kmeans_1d
{
public:
    kmeans_1d(int size, int clusters);

    //! The smallest value in the cluster of largest mean, from these first centres.
    float top_cluster_floor(const float* values, const float* starts, int max_iterations);

private:
    //! Gives each value to its nearest centre, and says whether any changed cluster.
    bool assign();
    void move_centres();

    const int d_size;
    const int d_clusters;
    const hwy::Sorter d_sort;
    std::vector<float> d_sorted;
    std::vector<double> d_running_sum, d_centres;
    std::vector<int> d_edges; //!< Cluster q is d_sorted[d_edges[q] .. d_edges[q + 1]).
};

} // namespace gr::nbiot::recovery
