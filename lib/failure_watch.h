// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nbiot/api.h>

#include <exception>

namespace gr::nbiot {

/*!
 * Carries a C++ block's error to whoever runs the graph.
 *
 * GNU Radio only logs an exception that leaves `work`, and the rest of the graph then hangs. So a
 * block catches it, calls `report`, and returns WORK_DONE. Exported for the bindings alone, so
 * that they and the blocks share one list of watches.
 */
class NBIOT_API failure_watch
{
public:
    failure_watch();
    ~failure_watch();
    failure_watch(const failure_watch&) = delete;
    failure_watch& operator=(const failure_watch&) = delete;

    //! Throws the first error that was reported while this was watching, if any.
    void rethrow() const;

    //! Stops watching.
    void close();

    //! Hands the exception being handled to every watch. False if there is none: log it then.
    static bool report();

private:
    std::exception_ptr d_failure;
};

} // namespace gr::nbiot
