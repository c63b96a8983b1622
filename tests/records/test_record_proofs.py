"""A slice of each proof in benchmarks/records."""

import sys

import pytest

from benchmarks.records import claims, outage

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the proofs fork a warm process")


def test_sixteen_processes_create_one_database_and_claim(new_address, tmp_path):
    assert claims.prove(new_address, tmp_path, workers=16, claims=96)["claims"] == 96


def test_a_server_that_crashes_under_load(cluster, tmp_path):
    assert outage.prove(cluster, tmp_path, stations=2, outages=1, units=10)["made offline"] > 0
