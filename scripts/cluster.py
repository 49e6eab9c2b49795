"""Throwaway PostgreSQL clusters that listen on a private Unix socket only.

As a program, runs a command against one. The server is the one that PG_CONFIG names.
"""

from __future__ import annotations

import argparse
import os
import pwd
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
SUPERUSER = "postgres"
PORT = 5432

Settings = Mapping[str, object]


def server_programs(pg_config: str | None = None) -> Path:
    """The directory that holds postgres, psql and the other programs."""
    command = [pg_config or os.environ.get("PG_CONFIG", "pg_config"), "--bindir"]
    return Path(subprocess.check_output(command, text=True).strip())


def server_account() -> pwd.struct_passwd | None:
    """The account to switch to, since PostgreSQL refuses to run as root."""
    return pwd.getpwnam("postgres") if os.geteuid() == 0 else None


class Cluster:
    """A data directory, log and socket in a temporary directory, all removed on leaving `with`."""

    def __init__(self, pg_config: str | None = None) -> None:
        self.programs = server_programs(pg_config)
        self.directory = Path(tempfile.mkdtemp(prefix="approx_range-cluster-"))
        self.data = self.directory / "data"
        self.log = self.directory / "server.log"
        if account := server_account():
            os.chown(self.directory, account.pw_uid, account.pw_gid)

    def __enter__(self) -> Cluster:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        try:
            if isinstance(error, Exception):
                self.show_log()
            if self.is_running():
                self.stop("immediate")
        finally:
            shutil.rmtree(self.directory)

    def environment(self) -> dict[str, str]:
        """Our environment, with nothing left in it that could lead a client to another server."""
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
        return inherited | {
            "PATH": f"{self.programs}{os.pathsep}{os.environ['PATH']}",
            "PG_CONFIG": str(self.programs / "pg_config"),
            "PGHOST": str(self.directory),
            "PGPORT": str(PORT),
            "PGUSER": SUPERUSER,
            "PGDATABASE": "postgres",
        }

    def conninfo(self, database: str = "postgres") -> str:
        return f"host={self.directory} port={PORT} user={SUPERUSER} dbname={database}"

    def run(
        self, program: str, *arguments: object, stdin: str = "", check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        """Runs one of PostgreSQL's programs as the cluster's owner."""
        account = server_account()
        result = subprocess.run(
            [self.programs / program, *map(str, arguments)],
            cwd=self.directory,
            env=self.environment() | {"HOME": str(self.directory), "LC_ALL": "C.UTF-8"},
            user=account.pw_uid if account else None,
            group=account.pw_gid if account else None,
            extra_groups=[] if account else None,
            input=stdin,
            capture_output=True,
            text=True,
        )
        if check and result.returncode != 0:
            raise RuntimeError(f"{program} failed:\n{result.stdout}{result.stderr}\n{self.log_tail()}")
        return result

    def psql(self, *arguments: object, stdin: str = "") -> str:
        """Runs psql as ourselves at the top of the checkout, where it can read our files."""
        command = [str(self.programs / "psql"), "-Xq", "-v", "ON_ERROR_STOP=1", *map(str, arguments)]
        result = subprocess.run(
            command, cwd=CHECKOUT, env=self.environment(), input=stdin, capture_output=True, text=True
        )
        if result.returncode != 0:
            raise RuntimeError(f"psql failed:\n{result.stderr}")
        return result.stdout

    def initialize(self, *options: str) -> None:
        defaults = ["--username", SUPERUSER, "--auth=trust", "--locale=C.UTF-8", "--no-sync"]
        self.run("initdb", "-D", self.data, *defaults, *options)

    def start(self, settings: Settings | None = None) -> None:
        """Starts the server, on a new data directory unless it has one. The settings persist."""
        if not self.data.exists():
            self.initialize()
        private = {"listen_addresses": "", "unix_socket_directories": self.directory, "port": PORT}
        with (self.data / "postgresql.conf").open("a") as conf:
            for name, value in {"timezone": "UTC", **(settings or {}), **private}.items():
                conf.write(f"{name} = '{value}'\n")
        self.run("pg_ctl", "start", "-D", self.data, "-l", self.log, "--wait")

    def stop(self, mode: str = "fast") -> None:
        self.run("pg_ctl", "stop", "-D", self.data, "-m", mode, "--wait")

    def is_running(self) -> bool:
        return self.run("pg_ctl", "status", "-D", self.data, check=False).returncode == 0

    def log_text(self) -> str:
        return self.log.read_text(errors="replace") if self.log.exists() else ""

    def log_tail(self) -> str:
        return "\n".join(self.log_text().splitlines()[-30:])

    def show_log(self) -> None:
        print(f"The log of {self.directory.name} ends:\n{self.log_tail()}", file=sys.stderr)


def exit_on_termination() -> None:
    """Turns SIGTERM and SIGHUP into an exit that unwinds, so that clusters are stopped and removed."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _frame: sys.exit(128 + received))


def main() -> int:
    parser = argparse.ArgumentParser(prog="with-cluster", description="Run a command against a new cluster.")
    parser.add_argument("-c", dest="settings", metavar="SETTING=VALUE", action="append", default=[])
    parser.add_argument("command")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()

    exit_on_termination()
    # Ctrl-C is for the command: in psql it cancels a statement, and the server must outlive that.
    signal.signal(signal.SIGINT, lambda _number, _frame: None)
    with Cluster() as cluster:
        cluster.start(dict(setting.split("=", 1) for setting in options.settings))
        status = subprocess.call([options.command, *options.arguments], env=cluster.environment())
        if status != 0:
            cluster.show_log()
        return status


if __name__ == "__main__":
    sys.exit(main())
