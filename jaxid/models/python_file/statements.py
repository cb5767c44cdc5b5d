"""Compiling a user's file so that its `import` statements ask an object of ours.

Unlike a hook in `sys`, that object affects no other code, still serves an import inside a function
after loading has ended, and is pickled with the function when that goes to a cluster.
"""

import ast
from collections.abc import Iterator
from importlib.util import resolve_name
from types import CodeType

# The global that holds it.
IMPORTER = "__siblings__"


def compiled(source: bytes, file: str) -> CodeType:
    tree = _Redirected().visit(ast.parse(source, file))
    return compile(tree, file, "exec", dont_inherit=True)


def imported_names(source: bytes, package: str) -> Iterator[str]:
    """The full name of all that a file may import, at any depth. Some may not be modules."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Call) and _is_import(node):
            yield from (str(arg.value) for arg in node.args[:1] if isinstance(arg, ast.Constant))
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + bool(package):
            yield (module := resolve_name("." * node.level + (node.module or ""), package))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def _is_import(call: ast.Call) -> bool:
    return getattr(call.func, "attr", getattr(call.func, "id", "")) == "import_module"


class _Redirected(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        if _is_import(node):
            method = ast.Attribute(ast.Name(IMPORTER, ast.Load()), "redirected", ast.Load())
            node.func = ast.Call(method, [node.func], [])
            ast.fix_missing_locations(node)
        return node

    def visit_Import(self, node: ast.Import) -> list[ast.stmt]:
        lines = []
        for alias in node.names:
            call, top = f"{IMPORTER}.module({alias.name!r})", alias.name.partition(".")[0]
            if alias.asname:
                lines.append(f"{alias.asname} = {call}")
            else:
                lines += [call, f"{top} = {IMPORTER}.module({top!r})"]
        return _in_place_of(node, lines)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> list[ast.stmt]:
        module = "." * node.level + (node.module or "")
        if module == "__future__":
            return [node]
        lines = [
            f"{IMPORTER}.star({module!r}, __package__, globals())"
            if alias.name == "*"
            else f"{alias.asname or alias.name} = "
            f"{IMPORTER}.member({module!r}, __package__, {alias.name!r})"
            for alias in node.names
        ]
        return _in_place_of(node, lines)


def _in_place_of(node: ast.stmt, lines: list[str]) -> list[ast.stmt]:
    tree = ast.parse("\n".join(lines))
    for part in ast.walk(tree):
        ast.copy_location(part, node)
    return tree.body
