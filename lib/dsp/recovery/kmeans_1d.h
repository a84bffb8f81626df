// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::nbiot::recovery {

/*!
 * Lloyd's K-means for non-negative numbers on a line.
 *
 * There a cluster is an interval between two midpoints, and its mean follows from the count and
 * the sum of the values below each. The values are dealt into narrow buckets with running
 * totals, so an iteration costs a few steps for each cluster, not for each value.
 *
 * In one iteration a centre affects only its neighbours. The top cluster after n iterations
 * thus depends on the top n + 2 centres alone, and the rest are left out with their values.
 */
class kmeans_1d
{
public:
    kmeans_1d(int size, int clusters, int max_iterations);

    //! The level above which lies the cluster of largest mean. `starts` index the first centres.
    float top_cluster_floor(const float* values, const int* starts);

private:
    //! A border between clusters, with the count and the sum of the values up to it.
    struct border {
        float level;
        int count;
        double sum;
    };

    void keep_top(const float* values, const int* starts);
    void deal();
    int bucket(float value) const;
    //! Gives each value to its nearest centre, and says whether any changed cluster.
    bool assign();
    void move_centres();

    const int d_size, d_max_iterations;
    int d_count = 0; //!< Of the values kept.
    float d_buckets_per_unit = 0;
    std::vector<int> d_bucket_of, d_bucket_start;
    std::vector<float> d_starts, d_kept, d_dealt;
    std::vector<double> d_running_sum, d_centres;
    std::vector<border> d_borders; //!< Cluster q lies between borders q and q + 1.
};

} // namespace gr::nbiot::recovery
