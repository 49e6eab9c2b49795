"""Rows on which some expressions raise an error. Once they are deleted or left out, no plan may do so."""

from dataclasses import dataclass

from .column_types import INTEGER_FAMILIES
from .columns import Column

TRAP_ERROR = "ZX003"


@dataclass(frozen=True)
class Trap:
    """The rows in which the column has this value."""

    column: Column
    value: str
    # Whether they are deleted before each round of queries.
    is_deleted: bool

    @property
    def delete(self):
        return f"DELETE FROM t WHERE {self.column} = {self.value}"

    @property
    def guard(self):
        return f"{self.column} <> {self.value}"

    def condition(self, rng):
        """It holds for nearly all other rows."""
        if self.column.type.family in INTEGER_FAMILIES and rng.random() < 0.6:
            return f"1000 / ({self.column} # {self.value}) < 900"
        return f"require({self.column} IS DISTINCT FROM {self.value}, '{TRAP_ERROR}')"
