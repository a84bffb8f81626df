// SPDX-License-Identifier: GPL-3.0-or-later
#include "failure_watch.h"

#include <mutex>
#include <set>

namespace gr::nbiot {
namespace {

std::mutex watches_mutex;
std::set<failure_watch*> watches;

} // namespace

failure_watch::failure_watch()
{
    const std::lock_guard lock(watches_mutex);
    watches.insert(this);
}

failure_watch::~failure_watch() { close(); }

void failure_watch::rethrow() const
{
    const std::lock_guard lock(watches_mutex);
    if (d_failure) {
        std::rethrow_exception(d_failure);
    }
}

void failure_watch::close()
{
    const std::lock_guard lock(watches_mutex);
    watches.erase(this);
}

bool failure_watch::report()
{
    const std::lock_guard lock(watches_mutex);
    for (failure_watch* watch : watches) {
        if (!watch->d_failure) {
            watch->d_failure = std::current_exception();
        }
    }
    return !watches.empty();
}

} // namespace gr::nbiot
