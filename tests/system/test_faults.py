"""The short fault run: each kind of fault once. `make bench ONLY=faults` is the long one."""

import shutil
import sys

import pytest

from tests.system.faults import CONTRACTS, GATEWAYS, fault_run
from tests.system.mischief import KINDS

pytestmark = [pytest.mark.long, pytest.mark.skipif(sys.platform != "linux", reason="the faults are Linux's")]


def undisturbed(folder, rounds):
    outcome = fault_run(folder / "calm", rounds=rounds)
    assert len(outcome.contracts) == outcome.contracts.total() == rounds * len(GATEWAYS) * CONTRACTS
    assert any(b'"revision":2' in value for value in outcome.public)
    return outcome


@pytest.mark.timeout(900)
def test_nothing_is_lost_doubled_or_seen_in_part(tmp_path):
    """On Redis if it is installed, since test_failover.py is on Valkey."""
    outcome = fault_run(tmp_path / "run", binary=shutil.which("redis-server"), faults=KINDS)
    assert len(outcome.faults) == KINDS
    assert outcome.differences(undisturbed(tmp_path, outcome.rounds)) == {}


def test_the_run_fails_when_one_revision_is_given_two_values(tmp_path):
    outcome = fault_run(tmp_path / "run", rounds=2, broken=True)
    assert outcome.differences(undisturbed(tmp_path, 2))["public values doubled or changed"] >= 1
