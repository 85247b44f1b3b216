"""The long fault run, on the embedded server and on redis-server. It takes about ten minutes."""

import shutil

from benchmarks.measuring import report
from tests.system.faults import fault_run

FAULTS = 200


def run(folder):
    servers = {"embedded": None} | ({"redis-server": found} if (found := shutil.which("redis-server")) else {})
    for seed, (name, binary) in enumerate(servers.items()):
        outcome = fault_run(folder / name, seed=seed, binary=binary, faults=FAULTS)
        differences = outcome.differences(fault_run(folder / f"{name}-calm", rounds=outcome.rounds))
        print(f"  {name}: {outcome.contracts.total():,} contracts and {outcome.public.total():,} public values")
        print(f"    {dict(outcome.faults)}; {outcome.retried} failed and were retried")
        print(f"    a full disk was {'a small disk, filled' if outcome.own_disk else 'a limit on the size of files'}")
        report(
            f"  differences after {outcome.faults.total()} faults {differences or ''}",
            sum(differences.values()),
            at_most=0,
        )
    broken = fault_run(folder / "broken", rounds=2, broken=True).differences(fault_run(folder / "calm", rounds=2))
    report(f"differences with one broken acknowledgement {broken}", sum(broken.values()), at_least=1)
