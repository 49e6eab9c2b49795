"""Plants faults in a small crate, and sees that scripts/layers.py reports them."""

from pathlib import Path

import pytest

from scripts.layers import faults

SOUND = {
    "lib.rs": "mod high;\nmod low;\npub use self::high::Query;",
    "low/mod.rs": "mod node;\nmod tree;\npub use self::node::Node;\npub use self::tree::Tree;",
    "low/node.rs": "pub struct Node;",
    "low/tree.rs": "use super::Node;\npub struct Tree(Node);",
    "high/mod.rs": "mod query;\nmod util;\npub use self::query::Query;\npub use self::util::*;",
    "high/query.rs": "use crate::low::Tree;\npub struct Query(Tree);",
    "high/util.rs": "pub fn help() {}",
}


def report(root: Path, additions: dict[str, str], layers: tuple[str, ...] = ("low", "high")) -> list[str]:
    for name in SOUND | additions:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{SOUND.get(name, '')}\n{additions.get(name, '')}\n")
    return list(faults(root, list(layers)))


def circle_in(found: list[str]) -> set[str]:
    [circle] = found
    assert circle.startswith("a circle: ")
    return set(circle.removeprefix("a circle: ").split(", "))


def test_comments_strings_and_tests_import_nothing(tmp_path: Path) -> None:
    additions = {
        "low/node.rs": """
            // crate::high::Query
            pub(in crate::low) const TEXT: &str = "use crate::high::Query;";
            #[cfg(test)]
            mod tests { use crate::high::Query; fn f() { let _ = '}'; crate::high::help() } }
            mod inline { use super::Node; }
        """,
        "low/mod.rs": "#[cfg(test)]\nmod checks;",
        "low/checks.rs": "use crate::Query;",
        "high/util.rs": "impl<T: Fn() -> u8> From<T> for crate::low::Node {}",
    }
    assert report(tmp_path, additions) == []


@pytest.mark.parametrize(
    ("code", "target"),
    [
        ("use crate::high::Query;", "query"),
        ("use crate::{Query as Other, low};", "query"),
        ("pub use crate::high::Query;", "query"),
        ("fn f() { super::super::high::help() }", "util"),
        ("use crate::high::{self as up};\nfn f() { up::help() }", "util"),
        ("use crate::high::*;\nfn f(_: Query) {}", "query"),
        ("#[cfg(test)]\nmod tests { fn f() {} }\nuse crate::Query;", "query"),
    ],
)
def test_an_upward_import_is_reported(tmp_path: Path, code: str, target: str) -> None:
    found = report(tmp_path, {"low/node.rs": code})
    assert f"low/node.rs imports high/{target}.rs, of a higher layer" in found


def test_a_circle_of_files_is_reported_through_a_re_export(tmp_path: Path) -> None:
    found = report(tmp_path, {"low/node.rs": "use crate::low::Tree;"})
    assert circle_in(found) == {"low/node.rs imports low/tree.rs", "low/tree.rs imports low/node.rs"}


def test_a_circle_is_reported_through_the_code_of_a_mod_file(tmp_path: Path) -> None:
    found = report(tmp_path, {"low/mod.rs": "pub fn open() -> Tree {}", "low/tree.rs": "use super::open;"})
    assert circle_in(found) == {"low/mod.rs imports low/tree.rs", "low/tree.rs imports low/mod.rs"}


def test_a_circle_of_folders_is_reported_though_no_files_form_one(tmp_path: Path) -> None:
    found = report(tmp_path, {"low/node.rs": "use crate::high::help;"}, layers=())
    assert circle_in(found) == {"low/node.rs imports high/util.rs", "high/query.rs imports low/tree.rs"}


def test_methods_added_from_another_layer_are_reported(tmp_path: Path) -> None:
    found = report(tmp_path, {"high/query.rs": "impl<'a, F: Fn() -> u8> Tree<'a, F> { fn hidden(&self) {} }"})
    assert found == ["high/query.rs adds methods to Tree of low/tree.rs, in another layer"]


def test_a_layer_that_has_gone_is_reported(tmp_path: Path) -> None:
    assert report(tmp_path, {}, layers=("low", "middle", "high")) == ["the layer middle does not exist"]
