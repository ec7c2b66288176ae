import os

import pytest

import packshare


@pytest.fixture(scope="session")
def trial():
    with packshare.TrialCluster(parties=5) as cluster:
        yield cluster


def pytest_runtest_logreport(report):
    """Adds each skipped test to CI's list of what could not run."""
    log = os.environ.get("PACKSHARE_NOT_RUN_LOG")
    if report.skipped and log:
        with open(log, "a") as file:
            print(f"NOT RUN: {report.nodeid}: {report.longrepr[2]}", file=file)
