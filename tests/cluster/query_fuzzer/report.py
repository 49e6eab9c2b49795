"""What a run did, and what it found."""

from collections import Counter, defaultdict

EXAMPLES = 10


class Report:
    def __init__(self):
        self.fates, self.fates_of_joins = Counter(), Counter()
        self.findings = defaultdict(list)

    def share(self, fate):
        return self.fates[fate] / self.fates.total()

    def share_of_joins(self, fate):
        return self.fates_of_joins[fate] / max(1, self.fates_of_joins.total())

    def add_fate(self, query, fate):
        self.fates[fate] += 1
        self.fates_of_joins[fate] += query.has_join

    def add_finding(self, finding, seed, example, script):
        self.findings[finding.kind].append((len(example), seed, example, str(finding), script))

    def describe_findings(self):
        """The simplest of each kind in full, and the queries of other seeds, which may have other causes."""
        parts = []
        for found in map(sorted, self.findings.values()):
            _, seed, _, message, script = found[0]
            parts += [
                f"-- FINDING {message}",
                script,
                f"-- Replay with APPROX_RANGE_SEED={seed}. Of this kind:",
            ]
            examples = {seed: example for _, seed, example, _, _ in reversed(found)}
            parts += [f"--   seed {seed}: {example}" for seed, example in list(examples.items())[-EXAMPLES:]]
            parts.append("")
        return "\n".join(parts)

    def __str__(self):
        joins = self.fates_of_joins
        lines = [f"{'queries':>12} {'with joins':>12}"]
        for fate, n in self.fates.most_common():
            lines.append(
                f"{n:7} {self.share(fate):4.0%} {joins[fate]:7} {self.share_of_joins(fate):4.0%}  {fate}"
            )
        lines += [f"{self.fates.total():7} {joins.total():12}       in all", ""]
        for kind, found in sorted(self.findings.items()):
            seeds = sorted({seed for _, seed, *_ in found})
            lines.append(f"{len(found):7}  {kind} (seeds {', '.join(map(str, seeds[:EXAMPLES]))})")
        return "\n".join(lines)
