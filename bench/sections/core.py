"""The core's selection encodings beside the wavelet matrix of vers-vecs, without PostgreSQL."""

import os
import subprocess

from bench.results import Figure, Section
from bench.tables import Bench
from scripts.cluster import CHECKOUT

COMMAND = ["cargo", "bench", "--quiet", "-p", "approx_range_core", "--bench", "wavelet"]


def run(bench: Bench) -> Section:
    section = Section("The core beside vers-vecs")
    environment = os.environ | {"ROWS": str(bench.rows)}
    output = subprocess.check_output(COMMAND, cwd=CHECKOUT, env=environment, text=True)
    measured = {name: float(value) for name, value in (line.split("\t") for line in output.splitlines())}

    for name, title, at_least in (("median", "Median", 10), ("any_rank", "Any rank", None)):
        label = f"{title} at alpha {measured[f'{name}_alpha']:g}"
        seconds = measured[f"{name}_ns"] / 1e9, measured["vers_vecs_ns"] / 1e9
        section.speedup(f"{label}, faster than the exact wavelet matrix", *seconds, at_least)
        detail = f"the matrix takes {measured['vers_vecs_bits_per_row']:g}"
        section.add(Figure(f"{label}, size", measured[f"{name}_bits_per_row"], "bits a row", detail))
    return section
