"""How the inputs were read, for the user to check. Readers write to it, and nothing decides by it."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Account:
    """Facts by name. Each step of reading adds its own."""

    graph: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)

    def count(self, name: str, rows: int) -> None:
        self.values[name] = self.values.get(name, 0) + int(rows)

    def name_role(self, role: str, column: str) -> None:
        self.values[role] = column
        self.values.setdefault("roles", []).append(role)

    def note(self, text: str) -> None:
        self.values.setdefault("notes", []).append(text)

    def set_aside(self, why: str, total: float) -> None:
        """A part of the total read that is not tested. One that is negative was added to it."""
        if total:
            parts = self.values.setdefault("total_set_aside", {})
            parts[why] = parts.get(why, 0) + float(total)

    def open_totals(self, of: str, total: float) -> None:
        """`total` is that of the rows in hand. Any that were set aside before were read too."""
        earlier = sum(self.values.get("total_set_aside", {}).values())
        self.values.update(total_of=of, total_read=total + earlier)

    def lines(self) -> list[str]:
        return [line for line in (self.graph_line(), self.values_line(), self._totals_line()) if line]

    def graph_line(self) -> str:
        facts = self.graph
        if not facts:
            return ""
        parts = [facts["format"]]
        if facts.get("ends"):
            parts.append(f"ends {facts['ends'][0]!r} and {facts['ends'][1]!r}")
        if "weight" in facts:
            inverted = ", inverted" if facts.get("weights") == "invert" else ""
            parts.append("no weights" if facts["weight"] is None else f"weight {facts['weight']!r}{inverted}")
        if "rows" in facts:
            parts.append(
                f"{facts['rows']:,} rows, of which {facts['rows_merged']:,} repeat a pair or are loops"
            )
        return f"Graph: {facts['file']}: {'; '.join([*parts, *facts.get('notes', [])])}."

    def values_line(self) -> str:
        facts = self.values
        if not facts:
            return ""
        signals = facts.get("signals", [])
        key = facts.get("key")
        if facts.get("own_graph"):
            parts = [
                f"a node for each {facts.get('node', 'row')}" if key is None else f"nodes named by {key!r}"
            ]
        else:
            parts = ["taken in the nodes' order" if key is None else f"joined by {key!r}"]
        if signals:
            more = f" and {len(signals) - 4:,} more" if len(signals) > 4 else ""
            parts.append(f"signals {', '.join(map(repr, signals[:4]))}{more}")
        parts += [f"{role} {facts[role]!r}" for role in facts.get("roles", ())]
        if "rows_used" in facts:
            counts = [
                f"{facts.get(f'rows_{what}', 0):,} {what.replace('_', ' ')}"
                for what in ("used", "merged", "left_out")
            ]
            parts.append(f"rows: {', '.join(counts)}")
        return f"Values: {facts['file']}: {'; '.join([*parts, *facts.get('notes', [])])}."

    def _totals_line(self) -> str:
        facts = self.values
        if "total_tested" not in facts:
            return ""
        parts = [
            f"{abs(total):,.10g} {'less' if total > 0 else 'more'} {why}"
            for why, total in facts.get("total_set_aside", {}).items()
        ]
        head = f"{facts['total_read']:,.10g} {facts['total_of']} read, {facts['total_tested']:,.10g} tested"
        return f"Total: {'; '.join([head, *parts])}."
