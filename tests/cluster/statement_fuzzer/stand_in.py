"""The B-tree that the twin has in place of an index of our access method, and how the two may differ."""

import re

# The option tells such a B-tree from the others: see twin.sql.
MARK = "deduplicate_items = off"
DEFINITION = re.compile(
    r"USING approx_range (?P<entries>\(.*?\))(?P<include>\s+INCLUDE \(.*?\))?(\s+WITH \(.*?\))?"
    r"(?=\s*($|;|/\*|\$sql\$|TABLESPACE|WHERE))"
)
CLASS = re.compile(r" range_[a-z]+_ops")
OPTIONS = re.compile(r"(?<=SET )\((alpha|epsilon).*?\)")

# The errors that a B-tree does not cause, and why we do.
INTENDED_ERRORS = {
    r'42501 permission denied: "RangeIndexTrigger\w+" is a system trigger': (
        "only a superuser switches internal triggers, as those of a foreign key"
    ),
    "0A000 a range index on .* it does not use the heap access method": "a range index needs a heap table",
}


def with_btrees(statement):
    def btree(definition):
        return f"{CLASS.sub('', definition['entries'])}{definition['include'] or ''} WITH ({MARK})"

    def option(options):
        return "(fillfactor = 70)" if "=" in options[0] else "(fillfactor)"

    if statement.startswith("DROP EXTENSION"):
        return "CALL drop_stand_ins()"
    return OPTIONS.sub(option, DEFINITION.sub(btree, statement))


def why_intended(outcome):
    return next((why for error, why in INTENDED_ERRORS.items() if re.match(error, outcome.message)), None)
