#!/usr/bin/env bash
# Installs approx_range into the PostgreSQL that PG_CONFIG names, or removes it from there.
# Usage: [PG_CONFIG=/path/to/pg_config] ./install.sh [--uninstall]
set -euo pipefail

pg_config=${PG_CONFIG:-pg_config}
here=$(dirname "$0")
server=$("$pg_config" --version)
library_dir=$("$pg_config" --pkglibdir)
extension_dir=$("$pg_config" --sharedir)/extension

if [[ $server != "PostgreSQL @MAJOR@"[!0-9]* ]]; then
  echo "This build is for PostgreSQL @MAJOR@, but $pg_config is for $server. Set PG_CONFIG." >&2
  exit 1
fi

case ${1:-} in
  "")
    install -v -m 755 -t "$library_dir" "$here/lib/approx_range.so"
    install -v -m 644 -t "$extension_dir" "$here"/extension/*
    ;;
  --uninstall)
    rm -fv "$library_dir/approx_range.so" "$extension_dir/approx_range.control" "$extension_dir"/approx_range--*.sql
    ;;
  *)
    echo "usage: $0 [--uninstall]" >&2
    exit 2
    ;;
esac
