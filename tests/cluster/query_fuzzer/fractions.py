"""The fractions of percentiles."""

FRACTIONS = [0, 0.01, 0.25, 0.31, 0.5, 0.9, 0.99, 1]


def draw_fraction(rng):
    return f"{'NULL' if rng.random() < 0.04 else rng.choice(FRACTIONS)}::float8"


def fraction(scope):
    if scope.rng.random() < 0.02:
        scope.hazards += 1
        return scope.one_of("float8", 0.5, 1.5, "'NaN'")
    return scope.argument("float8", lambda: draw_fraction(scope.rng))


def fractions(scope):
    rng = scope.rng
    if rng.random() < 0.2:
        return scope.one_of(
            "float8[]", "'{}'", "NULL", "'{{0.1,0.9},{NULL,0.5}}'", "'[0:1]={1,0}'", "'{0.5}'"
        )
    return scope.array("float8", [fraction(scope) for _ in range(rng.randint(1, 3))])


def discrete(fraction, value):
    return f"percentile_disc({fraction}) WITHIN GROUP (ORDER BY {value})"
