"""What a run did, and what it found."""

from collections import Counter, defaultdict


class Report:
    def __init__(self):
        self.episodes = 0
        self.tried, self.succeeded, self.checks = Counter(), Counter(), Counter()
        self.failures = defaultdict(Counter)
        self.findings = defaultdict(list)

    def count_step(self, category, kind, outcome):
        self.tried[category, kind] += 1
        if outcome and outcome.error:
            self.failures[category, kind][outcome.state] += 1
        else:
            self.succeeded[category, kind] += 1

    def count_check(self, result):
        self.checks[result] += 1

    def add_finding(self, finding, seed, script):
        self.findings[finding.group].append((len(script.lines), seed, str(finding), str(script)))

    def describe_findings(self):
        """The shortest episode of each group, in full."""
        parts = []
        for episodes in self.findings.values():
            _, seed, message, script = min(episodes)
            seeds = ", ".join(str(episode[1]) for episode in episodes[:10])
            parts.append(
                f"FINDING {message}\n{script}\n"
                f"-- {len(episodes)} like this (seeds {seeds}). Replay with APPROX_RANGE_SEED={seed}\n"
            )
        return "\n".join(parts)

    def __str__(self):
        lines = [f"{'step':62}{'tried':>7}{'succeeded':>11}  commonest failures"]
        for key, tried in sorted(self.tried.items()):
            failures = ", ".join(f"{state} ({n})" for state, n in self.failures[key].most_common(3))
            lines.append(f"{': '.join(key):62}{tried:7}{self.succeeded[key]:11}  {failures}".rstrip())
        lines.append(
            f"{f'all, in {self.episodes} episodes':62}{self.tried.total():7}{self.succeeded.total():11}"
        )
        lines += ["", *(f"{f'check: {result}':62}{n:7}" for result, n in self.checks.most_common())]
        lines += ["", f"{sum(map(len, self.findings.values()))} findings"]
        lines += [f"{len(episodes):7}  {group}" for group, episodes in self.findings.items()]
        return "\n".join(lines)
