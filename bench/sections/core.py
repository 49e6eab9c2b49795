"""The core's median encoding beside the wavelet matrix of vers-vecs, without PostgreSQL."""

import subprocess

from bench.results import Figure, Section
from bench.tables import Bench
from scripts.cluster import CHECKOUT

COMMAND = ["cargo", "bench", "--quiet", "-p", "approx_range_core", "--bench", "wavelet"]


def run(bench: Bench) -> Section:
    section = Section("The core beside vers-vecs")
    output = subprocess.check_output(COMMAND, cwd=CHECKOUT, text=True)
    for name, value in (line.split("\t") for line in output.splitlines() if "\t" in line):
        section.add(Figure(name, float(value), ""))
    return section
