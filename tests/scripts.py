"""The manual's code and that of each release, and which of their statements are the same."""

import ast
import re
import symtable

from tests.shared import ROOT

BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
MANUAL = {
    page.name: code
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (code := "\n".join(BLOCK.findall(page.read_text("utf-8"))))
}


def steps(script):
    """Each statement, as its code and the steps that last set the names that it reads.

    So two steps are equal only if they run the same code on values that were made in the same way.
    """
    found = []
    set_by = {}
    for statement in ast.parse(script).body:
        code = ast.unparse(statement)
        names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
        read = {name.id for name in names if isinstance(name.ctx, ast.Load)}
        step = code, frozenset(set_by[name] for name in read if name in set_by)
        found.append(step)
        for symbol in symtable.symtable(code, "script", "exec").get_symbols():
            if symbol.is_assigned() or symbol.is_imported():
                set_by[symbol.get_name()] = step
    return found


def part_not_in(others, script):
    """The steps of a script that no other script has, with those that they depend on."""
    own = steps(script)
    needed = set(own).difference(*map(steps, others))
    for step in reversed(own):
        _, inputs = step
        if step in needed:
            needed |= inputs
    return "\n".join(code for code, inputs in own if (code, inputs) in needed)
