"""Fails if Rust files import each other in a circle, or if a layer imports one above it."""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent

# For each crate, from the bottom up. docs/design.md says what each layer is for.
LAYERS = {
    "crates/core/src": ["succinct", "encoding", "index"],
    "src": [
        "pg",
        "encoding",
        "aggregate",
        "index/definition",
        "index/storage",
        "index/catalog",
        "index/write",
        "index/maintenance",
        "index/query",
        "index/planner",
        "index/commands",
    ],
}

Name = tuple[str, ...]

USE = re.compile(r"^\s*(pub\S* )?use ([^;]+);", re.MULTILINE)
PATH_IN_CODE = re.compile(r"\b(?:crate|super)(?:::\w+)+")
COMMENTS_AND_TESTS = re.compile(r"//[^\n]*|#\[cfg\(test\)\]\s*(?:pub )?mod \w+ \{.*", re.DOTALL)


def paths_in(tree: str) -> Iterator[Name]:
    """Spells out a `use` tree such as `a::{b, c::{self, d}}`."""
    prefixes: list[Name] = [()]
    path: Name = ()
    for token in re.findall(r"\w+|[{},]", re.sub(r"\bas \w+", "", tree)) + [","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token not in ",}":
            path += (token,)
            continue
        elif path:
            yield prefixes[-1] + (() if path == ("self",) else path)
        if token == "}":
            prefixes.pop()
        path = ()


class Crate:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.files = {self._module(file): file for file in root.rglob("*.rs")}
        self.used: dict[Name, list[Name]] = {}
        self.exported: dict[Name, Name] = {}
        for module, file in self.files.items():
            code = COMMENTS_AND_TESTS.sub("", file.read_text())
            used = [tuple(path.split("::")) for path in PATH_IN_CODE.findall(USE.sub("", code))]
            for is_public, tree in USE.findall(code):
                if is_public:
                    self.exported |= {
                        (*module, path[-1]): self._full(module, path) for path in paths_in(tree)
                    }
                else:
                    used += paths_in(tree)
            used += [child[-1:] for child in self.files if self._calls_child(module, child, code)]
            self.used[module] = [self._full(module, path) for path in used]

    def _module(self, file: Path) -> Name:
        parts = file.relative_to(self.root).with_suffix("").parts
        return parts[:-1] if parts[-1] in ("mod", "lib") else parts

    @staticmethod
    def _calls_child(module: Name, child: Name, code: str) -> bool:
        is_child = child != () and child[:-1] == module
        return is_child and re.search(rf"(?<![\w:]){child[-1]}::", USE.sub("", code)) is not None

    def _full(self, module: Name, path: Name) -> Name:
        """The path from the crate's root, or one that starts with a marker if it leads to another crate."""
        if path[0] == "crate":
            return path[1:]
        if path[0] == "super":
            return self._full(module[:-1], ("self", *path[1:]) if path[1:2] != ("super",) else path[1:])
        if path[0] == "self":
            return module + path[1:]
        return module + path if (*module, path[0]) in self.files else ("::", *path)

    def _home(self, name: Name) -> Name:
        """The module that defines an item, wherever it is exported from."""
        length = max(length for length in range(len(name) + 1) if name[:length] in self.files)
        original = self.exported.get(name[: length + 1])
        return name[:length] if original is None or original[0] == "::" else self._home(original)

    def imports(self) -> dict[Name, set[Name]]:
        return {
            module: {self._home(name) for name in names if name[:1] != ("::",)} - {module}
            for module, names in self.used.items()
        }


def faults(folder: str, layers: list[str]) -> Iterator[str]:
    crate = Crate(CHECKOUT / folder)
    imports = crate.imports()

    def shown(module: Name) -> str:
        return str(crate.files[module].relative_to(CHECKOUT))

    def height(module: Name) -> int | None:
        return next(
            (n for n, layer in enumerate(layers) if f"{'/'.join(module)}/".startswith(f"{layer}/")), None
        )

    for module, others in sorted(imports.items()):
        for other in sorted(others):
            own, theirs = height(module), height(other)
            if own is not None and theirs is not None and own < theirs:
                yield f"{shown(module)} imports {shown(other)}, of a higher layer"
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        yield "a circle: " + " imports ".join(shown(module) for module in reversed(error.args[1]))


def main() -> int:
    found = [fault for folder, layers in LAYERS.items() for fault in faults(folder, layers)]
    print(*found, sep="\n", end="\n" if found else "", file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
