"""The long fault run. It takes half an hour or more."""

from benchmarks.measuring import report
from tests.system.faults import fault_run

FAULTS = 1000


def run(folder):
    outcome = fault_run(folder / "run", faults=FAULTS)
    differences = outcome.differences(fault_run(folder / "calm", rounds=outcome.rounds))
    print(f"  {outcome.contracts.total():,} contracts and {outcome.public.total():,} public values")
    print(f"  {dict(outcome.faults)}; {outcome.retried} failed and were retried")
    print(f"  a full disk was {'a small disk, filled' if outcome.own_disk else 'a limit on the size of files'}")
    total = sum(differences.values())
    report(f"differences after {outcome.faults.total()} faults {differences or ''}", total, at_most=0)
    broken = fault_run(folder / "broken", rounds=2, broken=True).differences(fault_run(folder / "two", rounds=2))
    report(f"differences with one fault put in on purpose {broken}", sum(broken.values()), at_least=1)
