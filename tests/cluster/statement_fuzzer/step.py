"""A kind of step, and the little language of its templates.

`<a|b>` is a random choice and `{name}` is an attribute of the Scene. `;;` begins another statement,
which is sent by itself.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

OLDEST_VERSION = 14
CHOICE = re.compile(r"<([^<>]*\|[^<>]*)>")


class NotApplicable(Exception):
    """The scene lacks something that the step needs."""


@dataclass(frozen=True)
class Step:
    kind: str
    template: str | Callable
    weight: float = 1
    since_version: int = OLDEST_VERSION
    needs_no_transaction: bool = False
    may_invalidate: bool = False
    may_drop_index: bool = False

    def statements(self, scene):
        if scene.version < self.since_version or (self.needs_no_transaction and not scene.session.is_idle):
            raise NotApplicable
        text = scene.choose(self.template(scene) if callable(self.template) else self.template)
        return [statement.strip() for statement in text.format_map(scene).split(";;")]


def draw(steps, new_scene, rng):
    """A step that applies, with its scene and statements."""
    for step in rng.choices(steps, [step.weight for step in steps], k=30):
        scene = new_scene()
        try:
            return step, scene, step.statements(scene)
        except NotApplicable:
            continue
    raise NotApplicable
