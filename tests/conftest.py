import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI installs everything, so a skip there hides a test. Others' data it cannot install."""
    report = yield
    if report.skipped and os.environ.get("CI") and "shared/data" not in report.longrepr[-1]:
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr[-1]}"
    return report
