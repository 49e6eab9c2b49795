"""A broken promise."""

import re


class Finding(Exception):
    """Findings of the same `kind` may have the same cause."""

    def __init__(self, summary, detail=""):
        super().__init__(f"{summary}: {detail}" if detail else summary)
        self.kind = re.sub(r'"[^"]*"|(?<![\w(])-?\d[\d.e+-]*', "_", summary)
