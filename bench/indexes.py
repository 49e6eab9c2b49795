"""Range indexes of one value, and the statements that make them."""

from __future__ import annotations

from dataclasses import dataclass

SELECT = ("select",)
MODE = ("mode",)
BOTH = ("mode", "select")


@dataclass(frozen=True)
class Index:
    key: str
    value: str
    statistics: tuple[str, ...]
    group: str | None = None

    def create(self, table: str, name: str = "") -> str:
        groups = [f"{self.group} range_group_ops"] if self.group else []
        values = [f"{self.value} range_{statistic}_ops" for statistic in self.statistics]
        return (
            f"CREATE INDEX {name} ON {table} USING approx_range ({', '.join([self.key, *groups, *values])})"
        )

    def create_by_function(self, table: str, name: str) -> str:
        """The same index in the format of 0.2.0."""
        group = f"'{self.group}'" if self.group else "NULL"
        arguments = f"'{self.key}', '{self.value}', '{{{','.join(self.statistics)}}}', {group}"
        return f"SELECT create_range_index('{table}', {arguments}, index_name => '{name}')"
