"""Validates a META.json, read from standard input, against PGXN's own schemas.

Usage: check_meta.py SCHEMA_DIRECTORY
"""

import json
import sys
from pathlib import Path
from typing import Any

import jsonschema_rs


def main() -> int:
    directory = Path(sys.argv[1])

    # The schemas refer to each other by web addresses, which end in their file names.
    def schema_at(address: str) -> Any:
        text = (directory / Path(address).name).read_text()
        # JSON Schema's patterns have no POSIX classes, though PGXN's validator reads them.
        return json.loads(text.replace("[[:digit:]]", "[0-9]"))

    validator = jsonschema_rs.validator_for(schema_at("distribution.schema.json"), retriever=schema_at)
    errors = list(validator.iter_errors(json.load(sys.stdin)))
    for error in errors:
        print(f"META.json: /{'/'.join(map(str, error.instance_path))}: {error.message}", file=sys.stderr)
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(main())
