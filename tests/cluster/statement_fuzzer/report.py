"""What a run did, and what it found."""

from collections import Counter, defaultdict

SERVED = "served by the index"


class Report:
    def __init__(self):
        self.episodes = 0
        self.tried, self.succeeded, self.checks = Counter(), Counter(), Counter()
        self.excuses, self.replays = Counter(), Counter()
        self.answers = defaultdict(Counter)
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

    def count_excuse(self, excuse):
        self.excuses[excuse] += 1

    def count_replay(self, is_faithful):
        self.replays["alike throughout" if is_faithful else "with some other statement differing"] += 1

    def count_answer(self, manner, source):
        self.answers[manner][source] += 1

    def served_share(self, manner):
        return self.answers[manner][SERVED] / max(1, self.answers[manner].total())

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
        sections = {"check": self.checks, **self.answers, "excused": self.excuses, "twin": self.replays}
        for title, counts in sections.items():
            lines.append("")
            for name, n in counts.most_common():
                lines.append(f"{f'{title}: {name}':62}{n:7}{n / counts.total():11.0%}")
        lines += ["", f"{sum(map(len, self.findings.values()))} findings"]
        lines += [f"{len(episodes):7}  {group}" for group, episodes in self.findings.items()]
        return "\n".join(lines)
