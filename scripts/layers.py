"""Holds Rust crates to their layers.

It fails on a circle of imports between files or between folders, on an import from a higher layer, and on
methods that are added to a type of another layer, since calls of those need no import.
Tests may use anything.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent

# For each crate, its folders and files from the bottom up. docs/design.md says what each layer is for.
# What is not listed is only checked for circles.
LAYERS = {
    "crates/postgres/src": [
        "runtime",
        "datum",
        "access",
        "catalog",
        "nodes",
        "index",
        "fmgr",
        "executor",
        "planner",
        "worker",
    ],
    "crates/core/src": [
        "succinct",
        "encoding",
        "trimmed",
        "index/host",
        "index/value",
        "index/format",
        "index/sort",
        "index/counts",
        "index/settings",
        "index/store",
        "index/tree",
        "index/head",
        "index/runs",
        "index/range",
        "index/vector",
        "index/scan",
        "index/select",
        "index/mode/structure",
        "index/mode/query",
        "index/mode/update",
        "index/mode/verify",
        "index/maintenance",
        "index/facade",
        "index/exercise",
        "window",
    ],
    "src": [
        "encoding",
        "aggregate",
        "index/definition",
        "index/layout",
        "index/storage",
        "index/catalog",
        "index/write",
        "index/maintenance",
        "index/workers",
        "index/query",
        "index/plan",
        "index/aggregates",
        "index/executor",
        "index/planner",
        "index/method",
        "index/legacy/catalog",
        "index/legacy/maintenance",
        "index/legacy/kind",
        "index/legacy/commands",
        "index/commands",
    ],
}

# A Rust path, or a module's path from the root of its crate.
Name = tuple[str, ...]

COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]* | /\*.*?\*/ | \b[bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])'""",
    re.DOTALL | re.VERBOSE,
)
VISIBILITY = re.compile(r"\bpub\s*\([^)]*\)")
TEST_MODULE = re.compile(r"#\[cfg\(test\)\]\s*(?:pub )?mod (\w+)\s*([;{])")
INLINE_MODULE = re.compile(r"\bmod \w+\s*\{")
USE = re.compile(r"\b(pub\s+)?use\s+([^;<]+);")
PATH = re.compile(r"(?<!\w)(?<!::)(?<![^.]\.)\w+(?:::\w+)*")
DEFINITION = re.compile(r"\b(?:struct|enum|union|trait|type|fn|const|static(?: mut)?) (\w+)")
IMPL = re.compile(r"^\s*impl\b([^{;]*)\{", re.MULTILINE)


def end_of_block(code: str, start: int) -> int:
    """The position after the brace that closes the one just before `start`."""
    depth = 1
    for brace in re.finditer(r"[{}]", code[start:]):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return start + brace.end()
    return len(code)


def without_tests(code: str) -> tuple[str, list[str]]:
    """The code that is left, and the names of the test modules."""
    names = []
    while test := TEST_MODULE.search(code):
        names.append(test[1])
        end = end_of_block(code, test.end()) if test[2] == "{" else test.end()
        code = code[: test.start()] + code[end:]
    return code, names


def with_modules_flattened(code: str) -> str:
    """Makes the paths in inline modules start from their file."""
    while module := INLINE_MODULE.search(code):
        end = end_of_block(code, module.end())
        body = re.sub(r"(?<!super::)\bsuper::", "self::", code[module.end() - 1 : end])
        code = code[: module.start()] + body + code[end:]
    return code


def names_in_use(tree: str) -> Iterator[tuple[str, Name]]:
    """Spells out a `use` tree such as `a::{b as c, d::{self, *}}`: each name that it binds, and its path."""
    prefixes: list[Name] = [()]
    words: list[str] = []
    for token in [*re.findall(r"\w+|[{},*]", tree), ","]:
        if token not in "{},":
            words.append(token)
            continue
        alias = words[-1] if "as" in words else None
        path = prefixes[-1] + tuple(words[:-2] if alias else words)
        if token == "{":
            prefixes.append(path)
        elif words:
            path = path[:-1] if path[-1] == "self" else path
            yield alias or path[-1], path
        if token == "}":
            prefixes.pop()
        words = []


def inherent_impls(code: str) -> Iterator[Name]:
    """The types of the `impl` blocks that are for no trait."""
    for header in IMPL.findall(code):
        header = header.replace("->", "")
        while (shorter := re.sub(r"<[^<>]*>", " ", header)) != header:
            header = shorter
        words = header.partition("where")[0].split()
        if words and "for" not in words:
            yield tuple(words[-1].split("::"))


@dataclass
class Use:
    name: str
    path: Name
    is_public: bool


class Module:
    """What one file says, with its paths as they are written."""

    def __init__(self, file: Path) -> None:
        self.file = file
        code = VISIBILITY.sub("pub", COMMENT_OR_LITERAL.sub(" ", file.read_text()))
        code, self.test_modules = without_tests(code)
        code = with_modules_flattened(code)
        self.uses = [
            Use(name, path, bool(public))
            for public, tree in USE.findall(code)
            for name, path in names_in_use(tree)
        ]
        code = re.sub(r"\bmod \w+;", "", USE.sub("", code))
        self.paths = {tuple(path.split("::")) for path in PATH.findall(code)}
        self.definitions = set(DEFINITION.findall(code))
        self.impls = list(inherent_impls(code))


def is_within(module: Name, folder: Name) -> bool:
    return module[: len(folder)] == folder


class Crate:
    def __init__(self, root: Path) -> None:
        modules = {}
        for file in sorted(root.rglob("*.rs")):
            parts = file.relative_to(root).with_suffix("").parts
            modules[parts[:-1] if parts[-1] == "mod" or parts == ("lib",) else parts] = Module(file)
        tests = [(*name, test) for name, module in modules.items() for test in module.test_modules]
        self.modules = {
            name: module
            for name, module in modules.items()
            if not any(is_within(name, test) for test in tests)
        }

    def home(self, module: Name, path: Name, followed: frozenset[int] = frozenset()) -> Name | None:
        """The file that defines what `path` means in `module`, through re-exports; None if none does."""
        if module not in self.modules:
            return None
        if path in ((), ("*",)):
            return module
        first, rest = path[0], path[1:]
        starts = {"crate": (), "self": module, "super": module[:-1]}
        if first in starts:
            return self.home(starts[first], rest, followed) or starts[first]
        child = (*module, first)
        # A function may have the name of a module, which is meant if the path goes on.
        if child in self.modules and rest:
            return self.home(child, rest, followed) or child
        if first in self.modules[module].definitions:
            return module
        for use in self.modules[module].uses:
            if use.name in (first, "*") and id(use) not in followed:
                found = self._home_through(module, use, path, followed | {id(use)})
                if found is not None:
                    return found
        return child if child in self.modules else None

    def _home_through(self, module: Name, use: Use, path: Name, followed: frozenset[int]) -> Name | None:
        if use.name != "*":
            return self.home(module, use.path + path[1:], followed)
        source = self.home(module, use.path, followed)
        is_relative = path[0] in ("crate", "self", "super")
        return None if source is None or is_relative else self.home(source, path, followed)

    def imports(self, name: Name) -> set[Name]:
        """The other files that one depends on. To re-export from within its own folder is not to depend."""
        module = self.modules[name]
        bound = {use.name for use in module.uses}
        # A lone word that nothing imports is a local name, even if a child module has it too.
        paths = [path for path in module.paths if len(path) > 1 or path[0] in bound or "*" in bound]
        found = {self.home(name, path) for path in paths if path not in (("self",), ("super",), ("crate",))}
        for use in module.uses:
            home = self.home(name, use.path)
            if home is not None and not (use.is_public and is_within(home, name)):
                found.add(home)
        return {home for home in found if home is not None and home != name}


def circles(imports: dict[Name, set[Name]]) -> Iterator[list[tuple[Name, Name]]]:
    """Each circle among the files and folders of one folder, as the imports between files that close it."""
    # For each folder, its members that import each other, and one import of each pair as the evidence.
    folders: dict[Name, dict[tuple[Name, Name], tuple[Name, Name]]] = defaultdict(dict)
    for module, others in sorted(imports.items()):
        for other in sorted(others):
            depth = max(n for n in range(len(module) + 1) if is_within(other, module[:n]))
            folders[module[:depth]].setdefault((module[: depth + 1], other[: depth + 1]), (module, other))
    for evidence in folders.values():
        while circle := find_circle(list(evidence)):
            yield [evidence[pair] for pair in circle]
            del evidence[circle[0]]


def find_circle(pairs: list[tuple[Name, Name]]) -> list[tuple[Name, Name]]:
    sorter: TopologicalSorter[Name] = TopologicalSorter()
    for importer, imported in pairs:
        sorter.add(importer, imported)
    try:
        sorter.prepare()
    except CycleError as error:
        members = error.args[1][::-1]
        return list(zip(members, members[1:], strict=False))
    return []


def faults(root: Path, layers: list[str]) -> Iterator[str]:
    """What is wrong in the crate whose sources are in `root`."""
    crate = Crate(root)
    imports = {name: crate.imports(name) for name in crate.modules}
    folders = [tuple(layer.split("/")) for layer in layers]

    def shown(module: Name) -> str:
        return crate.modules[module].file.relative_to(root).as_posix()

    def height(module: Name) -> int | None:
        holding = [folder for folder in folders if is_within(module, folder)]
        return folders.index(max(holding, key=len)) if holding else None

    for layer, folder in zip(layers, folders, strict=True):
        if folder not in crate.modules:
            yield f"the layer {layer} does not exist"
    for name, module in crate.modules.items():
        own = height(name)
        for other in sorted(imports[name]):
            theirs = height(other)
            if own is not None and theirs is not None and own < theirs:
                yield f"{shown(name)} imports {shown(other)}, of a higher layer"
        for path in module.impls:
            home = crate.home(name, path)
            if home is not None and height(home) != own:
                yield f"{shown(name)} adds methods to {path[-1]} of {shown(home)}, in another layer"
    for circle in circles(imports):
        yield "a circle: " + ", ".join(f"{shown(module)} imports {shown(other)}" for module, other in circle)


def main() -> int:
    found = [
        f"{root}: {fault}" for root, layers in LAYERS.items() for fault in faults(CHECKOUT / root, layers)
    ]
    for fault in found:
        print(fault, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
