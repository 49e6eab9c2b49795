"""What the packaging files must repeat agrees everywhere."""

import json
import re

from scripts.cluster import CHECKOUT

META = json.loads((CHECKOUT / "META.json").read_text())
EXTENSION = META["provides"]["approx_range"]


def found(path, pattern):
    matches = re.findall(pattern, (CHECKOUT / path).read_text(), re.MULTILINE)
    assert matches, f"{path} has no {pattern}"
    return matches


def test_versions_agree():
    [version] = found("approx_range.control", r"^default_version = '(.*)'")
    assert found("Cargo.toml", r'^version = "(.*)"') == [version]
    assert META["version"] == EXTENSION["version"] == version


def test_supported_servers_agree():
    majors = [int(major) for major in found("Cargo.toml", r"^pg(\d+) =")]
    assert (
        META["prereqs"]["runtime"]["requires"]["PostgreSQL"] == f">= {majors[0]}.0.0, < {majors[-1] + 1}.0.0"
    )
    assert found(".github/workflows/ci.yml", r"^ +postgres: (\[.*\])") == [str(majors)]
    assert found("Dockerfile", r"^ARG PG_MAJOR=(\d+)") == [str(majors[-1])]


def test_dockerfile_has_the_rust_that_the_crates_need():
    assert found("Dockerfile", r"^FROM rust:([\d.]+)") == found("Cargo.toml", r'^rust-version = "(.*)"')


def test_named_files_exist():
    for path in [EXTENSION["file"], EXTENSION["docfile"], *found(".dockerignore", r"^!(.*)")]:
        assert (CHECKOUT / path).exists(), path
