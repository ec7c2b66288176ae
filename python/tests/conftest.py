import os

import pytest

import packshare


@pytest.fixture(scope="session")
def trial():
    with packshare.TrialCluster(parties=5) as cluster:
        yield cluster


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI requires every test to run, so there a skipped one fails."""
    report = yield
    if report.skipped and os.environ.get("PACKSHARE_REQUIRE_ALL_TESTS"):
        report.outcome, report.longrepr = "failed", f"NOT RUN: {report.longrepr[2]}"
    return report
