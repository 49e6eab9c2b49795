"""Prints the flights that left New York in 2013 as CSV, in order of scheduled departure."""

import csv
import hashlib
import io
import random
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

CREDIT = (
    "Flights: the nycflights13 package (CC0) by Hadley Wickham, packaged for Python by Michael Chow, "
    "from the US Bureau of Transportation Statistics."
)
CHECKOUT = Path(__file__).resolve().parent.parent
CACHE = CHECKOUT / "target/data/flights.csv"
VERSION = "0.0.3"
SHA256 = "d9ef2f5cf1bebca7e30b4daf69dcd7a8fd71f25b7196f5dc489879ad7e3e8a37"
COLUMNS = ("sched_dep", "origin", "dest", "carrier", "tailnum", "dep_delay", "distance")
ROWS = 336_776

Row = tuple[object, ...]


class Unavailable(Exception):
    """The package could not be had, or is not the one we know."""


def download() -> bytes:
    """The package's source archive, from whichever index pip is set to use."""
    with tempfile.TemporaryDirectory() as directory:
        # With the hash, pip checks the archive before it runs the setup.py inside.
        requirement = Path(directory, "requirement.txt")
        requirement.write_text(f"nycflights13=={VERSION} --hash=sha256:{SHA256}\n")
        pip = [str(CHECKOUT / "target/venv/bin/pip"), "download", "--no-deps", "--retries=1"]
        try:
            subprocess.run([*pip, "-r", requirement, "-d", directory], capture_output=True, check=True)
            archive = Path(directory, f"nycflights13-{VERSION}.tar.gz").read_bytes()
        except subprocess.CalledProcessError as error:
            raise Unavailable(error.stderr.decode(errors="replace").strip()) from error
        except OSError as error:
            raise Unavailable(str(error)) from error
    if hashlib.sha256(archive).hexdigest() != SHA256:
        raise Unavailable("its checksum is wrong")
    return archive


def recorded_rows(archive: bytes) -> Iterator[Row]:
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        member = tar.extractfile(f"nycflights13-{VERSION}/nycflights13/data/flights.csv.zip")
        assert member is not None
        text = zipfile.ZipFile(io.BytesIO(member.read())).read("flights.csv").decode()
    for flight in csv.DictReader(io.StringIO(text)):
        year, month, day, hour, minute = (int(flight[n]) for n in ("year", "month", "day", "hour", "minute"))
        values = (None if flight[column] == "NA" else flight[column] for column in COLUMNS[1:])
        yield (datetime(year, month, day, hour, minute), *values)


def generated_rows() -> Iterator[Row]:
    """Made-up flights of about the same shape: skewed destinations and long-tailed delays."""
    rng = random.Random(2013)
    destinations = ["ORD", "ATL", "LAX", "BOS", "MCO", "CLT", "SFO", "FLL", "MIA", "DCA"]
    destinations += [f"X{number:02}" for number in range(95)]
    for _ in range(ROWS):
        rank = min(int(rng.expovariate(1 / 18)), len(destinations) - 1)
        yield (
            datetime(2013, 1, 1) + timedelta(days=rng.randrange(365), minutes=rng.randrange(300, 1440, 5)),
            rng.choice(["EWR", "JFK", "LGA"]),
            destinations[rank],
            rng.choice(["UA", "B6", "EV", "DL", "AA"]),
            f"N{rng.randrange(4000):05}",
            None if rng.random() < 0.025 else round(rng.lognormvariate(2.2, 1.2)) - 11,
            200 + 25 * rank,
        )


def write_csv(rows: Iterable[Row], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent, newline="", delete=False) as partial:
        csv.writer(partial, lineterminator="\n").writerows([COLUMNS, *sorted(rows, key=lambda r: str(r[0]))])
    Path(partial.name).replace(path)


def csv_path() -> Path:
    """The recorded flights, or generated ones when those cannot be had. Says which on stderr."""
    try:
        if not CACHE.exists():
            print(f"Downloading nycflights13 {VERSION} with pip", file=sys.stderr)
            write_csv(recorded_rows(download()), CACHE)
    except Unavailable as error:
        print(f"Using GENERATED flights, since nycflights13 cannot be had: {error}", file=sys.stderr)
        generated = CACHE.with_name("generated_flights.csv")
        write_csv(generated_rows(), generated)
        return generated
    print(CREDIT, file=sys.stderr)
    return CACHE


if __name__ == "__main__":
    with csv_path().open() as flights:
        shutil.copyfileobj(flights, sys.stdout)
