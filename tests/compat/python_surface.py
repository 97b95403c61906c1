"""Prints a package's public surface, a fact a line. Usage: python_surface.py FOLDER PACKAGE"""

import sys
from collections.abc import Iterator

import griffe

Kind = griffe.ParameterKind
MARKS = {Kind.var_positional: "*", Kind.var_keyword: "**", Kind.keyword_only: "keyword "}
# Users get these from the package, and never construct them.
HANDED_OUT = {"Context", "Listener", "Opening", "Peer", "Session", "Subscription", "Target"}
HANDED_OUT |= {"Import", "Importing", "SyncImport"}


def spell(parameter: griffe.Parameter) -> str:
    text = MARKS.get(parameter.kind, "") + parameter.name
    if parameter.annotation:
        text += f": {parameter.annotation}"
    if parameter.default and not text.startswith("*"):
        text += f" = {parameter.default}"
    return text + (" /" if parameter.kind is Kind.positional_only else "")


def function_facts(path: str, function: griffe.Function) -> Iterator[str]:
    fixed = []
    for parameter in function.parameters:
        # On a line of its own, a new optional keyword is an addition.
        if parameter.kind is Kind.keyword_only and parameter.default:
            yield f"{path}: {spell(parameter)}"
        else:
            fixed.append(spell(parameter))
    kind = " ".join([*sorted(function.labels), "def"])
    yield f"{path}: {kind}({', '.join(fixed)}) -> {function.returns}"


def is_public(owner: str, name: str) -> bool:
    if name == "__init__":
        return owner not in HANDED_OUT
    return not name.startswith("_") or (
        name.endswith("__") and name not in ("__slots__", "__del__")
    )


def exported(module: griffe.Module | griffe.Alias) -> Iterator[str]:
    for name in map(str, module.exports):
        thing = module[name]
        yield from exported(thing) if thing.is_module else [thing.canonical_path]


def mentions(thing: griffe.Object | griffe.Alias) -> Iterator[str]:
    """Yields the full names of the types in a signature or an annotation."""
    annotations = [getattr(thing, "annotation", None)]
    if thing.is_function:
        for function in thing.overloads or [thing]:
            annotations += [function.returns, *(each.annotation for each in function.parameters)]
    for annotation in annotations:
        if isinstance(annotation, griffe.Expr):
            names = (part for part in annotation.iterate() if isinstance(part, griffe.ExprName))
            yield from (name.canonical_path for name in names)


class Surface:
    """What a package exports, and the private types, such as options, that this mentions."""

    def __init__(self, package: griffe.Module) -> None:
        self.package = package
        self.exported = set(exported(package))
        self.described: set[str] = set()
        self.mentioned: set[str] = set()

    def __iter__(self) -> Iterator[str]:
        yield from self.facts(self.package.name, self.package)
        for name, module in self.package.modules.items():  # Some need an import of their own.
            if not (name.startswith("_") or module.canonical_path in self.described):
                yield from self.facts(module.path, module)
        while pending := self.mentioned - self.described:
            self.described |= pending
            for path in pending:
                package, _, inner = path.partition(".")
                if package == self.package.name and not (thing := self.package[inner]).is_module:
                    yield from self.facts(f"({thing.name})", thing)

    def bases(self, thing: griffe.Class | griffe.Alias) -> Iterator[str]:
        """Looks through private bases, whose members count as the class's own."""
        for base in thing.bases:
            package, _, inner = base.canonical_path.partition(".")
            if (
                package == self.package.name
                and self.package[inner].canonical_path not in self.exported
            ):
                yield from self.bases(self.package[inner])
            else:
                yield str(base)

    def facts(self, path: str, thing: griffe.Object | griffe.Alias) -> Iterator[str]:
        self.described.add(thing.canonical_path)
        self.mentioned.update(mentions(thing))
        if thing.is_module:
            for name in map(str, thing.exports):
                yield from self.facts(f"{path}.{name}", thing[name])
        elif thing.is_class:
            yield f"{path}: class"
            for base in self.bases(thing):
                yield f"{path}: extends {base}"
            for name, member in thing.all_members.items():
                if is_public(thing.name, name):
                    yield from self.facts(f"{path}.{name}", member)
        elif thing.is_function:
            for function in thing.overloads or [thing]:
                yield from function_facts(path, function)
        elif thing.parent.is_module:
            yield f"{path}: {thing.annotation or 'value'} = {thing.value}"
        else:
            yield f"{path}: attribute {thing.annotation or 'untyped'}"
            if "writable" in thing.labels:
                yield f"{path}: writable"


if __name__ == "__main__":
    folder, name = sys.argv[1:]
    print(*Surface(griffe.load(name, search_paths=[folder], allow_inspection=False)), sep="\n")
