"""What ends an episode early."""

import re


class Finding(Exception):
    """A broken promise. Findings with the same `group` probably have the same cause."""

    def __init__(self, summary, detail=""):
        super().__init__(f"{summary}: {detail}" if detail else summary)
        self.group = re.sub(r'"[^"]*"|-?\d+', "_", summary)
