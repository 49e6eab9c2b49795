"""Tables of shapes, whose rows are a weight and a choice."""


def pick(rng, shapes):
    weights, choices = zip(*shapes, strict=True)
    return rng.choices(choices, weights)[0]


def build(rng, shapes, *arguments):
    """Calls a random shape. One that does not fit the arguments returns None, and another is tried."""
    while (built := pick(rng, shapes)(*arguments)) is None:
        pass
    return built
