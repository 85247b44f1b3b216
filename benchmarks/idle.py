"""What each process uses while there is nothing to do."""

import time

import psutil

from benchmarks.measuring import command, report
from incomevalue_cli.demo.samples import SURVEY_DATE, write_samples
from tests.running import up

SECONDS = 30


def run(folder):
    with up(folder / "home") as system:
        command("submit", *write_samples(folder / "samples"), "--home", system.home, "--date", SURVEY_DATE, "--wait")
        time.sleep(3)
        processes = {name: psutil.Process(child["pid"]) for name, child in system.processes().items()}
        before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
        time.sleep(SECONDS)
        used = {name: sum(process.cpu_times()[:2]) - before[name] for name, process in processes.items()}
    for name, seconds in used.items():
        report(f"{name}, idle", 100 * seconds / SECONDS, "% of a core")
    report("the gateway", used["gateway"] / used["index-publisher"], "times index-publisher")
