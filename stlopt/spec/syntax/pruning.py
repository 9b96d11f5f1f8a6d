"""Taking a name out of a formula's text. The rest stays as it was typed."""

from typing import Any

from stlopt.spec.syntax.parser import syntax_tree

JUNCTIONS = ("and", "or")
WRAPPERS = ("group", "not", "temporal", "shift", "over_agents", "weighed")  # the operand comes last


def without(text: str, name: str) -> str:
    """`text` less each operand of & or | that speaks of `name` alone. It is empty if all does."""
    formula: Any = syntax_tree(text).children[-1]
    if _speaks_only_of(formula, name):
        return ""
    for node in formula.iter_subtrees_topdown():
        if node.data not in JUNCTIONS:
            continue
        spans = [operand.meta for operand in node.children]
        for place, operand in enumerate(node.children):
            if not _speaks_only_of(operand, name):
                continue
            if place:  # with the sign before it
                start, end = spans[place - 1].end_pos, spans[place].end_pos
            else:
                start, end = spans[0].start_pos, spans[1].start_pos
            return without(text[:start] + text[end:], name)
    return text


def _speaks_only_of(node: Any, name: str) -> bool:
    if node.data in ("name", "quoted"):
        word = node.children[0].strip("\"'`")
        return name in (word, word.partition(".")[2])  # as in i.Obs, an agent's copy
    if node.data in JUNCTIONS:
        return all(_speaks_only_of(operand, name) for operand in node.children)
    return node.data in WRAPPERS and _speaks_only_of(node.children[-1], name)
