"""The short fault run: each kind of fault once. `make bench ONLY=faults` is the long one."""

import shutil
import sys

import pytest

from tests.system.faults import CARRIERS, CONTRACTS, fault_run

pytestmark = [pytest.mark.long, pytest.mark.skipif(sys.platform != "linux", reason="the faults are Linux's")]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    outcomes = {}

    def after(rounds):
        if rounds not in outcomes:
            outcomes[rounds] = fault_run(tmp_path_factory.mktemp("calm") / "run", rounds=rounds)
            assert (
                len(outcomes[rounds].contracts)
                == outcomes[rounds].contracts.total()
                == rounds * len(CARRIERS) * CONTRACTS
            )
        return outcomes[rounds]

    return after


@pytest.mark.parametrize("server", ["embedded", "redis-server"])
def test_nothing_is_lost_doubled_or_seen_in_part(undisturbed, tmp_path, server):
    if server != "embedded" and not shutil.which(server):
        pytest.skip("redis-server is not installed")
    outcome = fault_run(tmp_path / "run", seed=len(server), binary=shutil.which(server), faults=11)
    assert len(outcome.faults) == 11
    assert outcome.differences(undisturbed(outcome.rounds)) == {}


def test_the_run_fails_when_the_acknowledgement_is_broken_once(undisturbed, tmp_path):
    outcome = fault_run(tmp_path / "run", rounds=2, broken=True)
    assert list(outcome.differences(undisturbed(2))) == ["public values doubled"]
