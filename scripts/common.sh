#!/usr/bin/env bash
# Sourced by the other scripts: strict mode, the checkout's paths and a few shared steps.
set -euo pipefail

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
export PG_CONFIG=${PG_CONFIG:-pg_config}
# Cargo tools take minutes to build, so checkouts share them.
tools=${XDG_CACHE_HOME:-$HOME/.cache}/approx_range
export PATH=$tools/bin:$PATH
# PGXN publishes the schemas of META.json in this crate.
pgxn_crate=pgxn_meta@0.7.0
# shellcheck disable=SC2034
pgxn_schemas=$tools/$pgxn_crate

say() { echo "$*" >&2; }

die() {
  say "error: $*"
  exit 1
}

is_root() { [ "$(id -u)" = 0 ]; }

as_root() {
  if is_root; then "$@"; else sudo "$@"; fi
}

pg_major() { "$PG_CONFIG" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/'; }

# Prints this checkout's directory for server copies. It lies outside the checkout because a server
# started by root runs as `postgres`, who may be unable to enter the checkout.
scratch_dir() {
  local dir
  dir=${TMPDIR:-/tmp}/approx_range-$UID-$(cksum <<<"$checkout" | cut -d' ' -f1)
  mkdir -m 755 "$dir" 2>/dev/null || true
  # The name can be guessed, and we run programs from it.
  if [ -L "$dir" ] || [ ! -O "$dir" ] || [ "$(stat -c %a "$dir")" != 755 ]; then
    die "$dir is not a directory that only you can write: remove it, or set TMPDIR"
  fi
  echo "$dir"
}

# Read by the scripts that install and test them.
# shellcheck disable=SC2034
# The executor of older minor releases differs, so one of them is among these.
other_versions=(15.8 16 18)

other_server() { echo "$(scratch_dir)/other/$1"; }

install_from_conda() {
  local prefix=$1 version=$2
  command -v micromamba >/dev/null || die "micromamba is missing, and installs PostgreSQL $version here"
  micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge \
    "postgresql=$version" >&2
  # It was configured with an old glibc, and its headers may ask for one that has since been merged away.
  echo '#include <locale.h>' >"$prefix/include/xlocale.h"
}

# Copies the server under the directory $1, or brings the copy up to date. PostgreSQL finds its
# files relative to its programs, so the copy is an installation of its own.
copy_server() {
  local root=$1 prefix path directories bundled_libraries
  mapfile -t directories < <("$PG_CONFIG" --bindir --pkglibdir --sharedir --includedir-server)
  [ -x "${directories[0]:-}/postgres" ] || die "$PG_CONFIG names no PostgreSQL server"
  # A conda build has its prefix written into its programs, which only its installer can change.
  prefix=$(dirname "${directories[0]}")
  if [ -d "$prefix/conda-meta" ]; then
    [ -x "$root$prefix/bin/postgres" ] || install_from_conda "$root$prefix" "$("$PG_CONFIG" --version | cut -d' ' -f2)"
    chmod -R go+rX "$root"
    return
  fi
  # Self-contained builds reach libpq and others through a relative run path.
  mapfile -t bundled_libraries < <(
    ldd "${directories[0]}"/{postgres,psql} | awk '$3 ~ /\/\.\.\// { print $3 }' | xargs -r realpath -s
  )
  for path in "${directories[@]}" "${bundled_libraries[@]}"; do
    mkdir -p "$root$(dirname "$path")"
    cp -aT --update --remove-destination --no-preserve=ownership "$(realpath "$path")" "$root$path"
  done
  chmod -R u+w,go=rX "$root"
}
