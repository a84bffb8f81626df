# SPDX-License-Identifier: GPL-3.0-or-later
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell starts a background job with SIGINT ignored. The commands that tests interrupt would
# inherit that, but they do not inherit a handler.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    """With NBIOT_FORBID_SKIPS set, as in CI, a test that skips fails."""
    report = (yield).get_result()
    if report.skipped and os.environ.get("NBIOT_FORBID_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"a test may not skip here: {report.longrepr}"
