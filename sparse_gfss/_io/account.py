"""How the inputs were read, for the user to check."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Account:
    """Facts by name. Each step of reading adds its own."""

    graph: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)

    def count(self, name: str, rows: int) -> None:
        self.values[name] = self.values.get(name, 0) + int(rows)

    def lines(self) -> list[str]:
        return [line for line in (self._graph_line(), self._values_line()) if line]

    def _graph_line(self) -> str:
        facts = self.graph
        if not facts:
            return ""
        parts = [facts["format"]]
        if facts.get("ends"):
            parts.append(f"ends {facts['ends'][0]!r} and {facts['ends'][1]!r}")
        if "weight" in facts:
            inverted = ", inverted" * (facts.get("weights") == "invert")
            parts.append("no weights" if facts["weight"] is None else f"weight {facts['weight']!r}{inverted}")
        if "rows" in facts:
            parts.append(
                f"{facts['rows']:,} rows, of which {facts['rows_merged']:,} repeat a pair or are loops"
            )
        return f"Graph: {facts['file']}: {'; '.join([*parts, *facts.get('notes', [])])}."

    def _values_line(self) -> str:
        facts = self.values
        if not facts:
            return ""
        signals = facts.get("signals", [])
        parts = [
            f"joined by {facts['key']!r}" if facts.get("key") is not None else "taken in the nodes' order"
        ]
        if facts.get("own_graph"):
            parts = [
                "a node for each row" if facts.get("key") is None else f"nodes named by {facts['key']!r}"
            ]
        if signals:
            parts.append(
                f"signals {', '.join(map(repr, signals[:4]))}"
                + f" and {len(signals) - 4:,} more" * (len(signals) > 4)
            )
        parts += [
            f"{role} {facts[role]!r}"
            for role in ("time", "population", "expected", "trials")
            if facts.get(role)
        ]
        if "rows_used" in facts:
            counts = [
                f"{facts.get(f'rows_{what}', 0):,} {what.replace('_', ' ')}"
                for what in ("used", "merged", "left_out")
            ]
            parts.append(f"rows: {', '.join(counts)}")
        return f"Values: {facts['file']}: {'; '.join([*parts, *facts.get('notes', [])])}."
