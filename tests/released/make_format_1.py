"""Writes format-1.tar.xz: a home folder, a curve file and a PVF, as release 240440a leaves them. All is made up but
the survey and its yields.

Run it with that release installed, in a checkout of it:

    PYTHONPATH=. python /path/to/make_format_1.py /path/to/format-1.tar.xz
"""

import os
import signal
import subprocess
import sys
import tarfile
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from incomevalue_gateway.demo import papers
from incomevalue_gateway.demo.book import made_up_book

from tests.system.running import COMMAND, until, up

DAY, LATER = date(2011, 7, 1), date(2011, 7, 15)
SETTINGS = "format_version = 1\nkeep_books_days = 99999\nkeep_records_days = 99999\n"
#: Passwords, and what names the machine that it ran on.
LEFT_OUT = ("access.json", "users.acl", "server.conf", ".url", "processes.json", "logs", ".lock")


def command(*arguments):
    subprocess.run([COMMAND, *map(str, arguments)], check=False)


def submit(name, table, *options):
    table.write_csv(name)
    command("submit", name, "--home", "home", *options)


def fill():
    Path("home").mkdir()
    Path("home/incomevalue.toml").write_text(SETTINGS)
    book, yields = made_up_book(30, DAY), papers.treasury_yields()
    with up(Path("home")) as system:
        submit("yields.csv", yields, "--wait")
        submit("survey.csv", papers.survey_quotes(), "--wait")
        submit("book.csv", book, "--date", DAY, "--wait")  # a delivered run
        submit("short.csv", book[:10], "--date", DAY, "--wait")  # a held feed
        submit("mistyped-yields.csv", yields.with_columns(pl.lit(3.32).alias("10 Yr")), "--wait")
        submit("pay.csv", papers.pay_quotes(), "--wait")
        submit("far-ahead.csv", papers.pay_quotes().with_columns(date=date(2099, 12, 25)), "--wait")
        submit("later-yields.csv", yields.with_columns(Date=LATER), "--wait")

        # A run that waits for a curve whose message is still on the server.
        builder = system.processes()["curve-builder"]["pid"]
        os.kill(builder, signal.SIGSTOP)
        submit("later-survey.csv", papers.survey_quotes().with_columns(date=LATER))
        submit("other-book.csv", made_up_book(20, LATER, carrier="4002"), "--date", LATER)
        until(lambda: system.redis("operator").xlen("work.panels") and list(Path("home").glob("outbox/4002/*")))
        system.process.send_signal(signal.SIGTERM)
        os.kill(builder, signal.SIGKILL)
        system.process.wait()
    command("curve", "survey.csv", "yields.csv", "--date", DAY, "-o", "curve.csv")
    command("value", "book.csv", "--date", DAY, "--curve", "curve.csv", "-o", "values.csv")


def plain(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if member.name.endswith(LEFT_OUT) else member


if __name__ == "__main__":
    with tarfile.open(sys.argv[1], "w:xz") as archive, TemporaryDirectory() as folder:
        os.chdir(folder)
        fill()
        for path in sorted(Path().iterdir()):
            archive.add(path, filter=plain)
