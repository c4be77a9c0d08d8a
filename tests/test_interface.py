"""What is exported is kept for good, so a change to it must be deliberate."""

import functools
import inspect
import re
import subprocess
import sys
from pathlib import Path

import jaxrel as jr
from jaxrel._core.part import Part
from jaxrel._data.options import TableOptions

ROOT = Path(__file__).resolve().parents[1]
# A class that users do not call has "()" after its name in the API reference.
ENTRY = re.compile(r"^\.\. auto\w+:: jaxrel\.([\w.]+)(\(\))?(?:\n +:members: (.*))?", re.M)


def find(name):
    return functools.reduce(getattr, name.split("."), jr)


def with_arguments(name):
    if not callable(item := find(name)):
        return name
    parameters = inspect.signature(item).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return name + str(inspect.Signature(bare)).replace("<factory>", "...")


def documented():
    for page in sorted(ROOT.glob("docs/api/*.md")):
        for name, is_not_called, members in ENTRY.findall(page.read_text("utf-8")):
            yield name if is_not_called else with_arguments(name)
            yield from (with_arguments(f"{name}.{x}") for x in members.split(", ") if x)


def recorded():
    """What is documented, then the fields of each result, and then the options of the readers."""
    yield from documented()
    for line in documented():
        name = line.partition("(")[0]
        if isinstance(item := find(name), type) and not issubclass(item, Part):
            fields = getattr(item, "_fields", None) or getattr(item, "__dataclass_fields__", ())
            if public := [field for field in fields if not field.startswith("_")]:
                yield f"fields of {name}: {', '.join(public)}"
    yield from (f"reader option {name}" for name in TableOptions.__annotations__)


def test_names_and_signatures_are_those_on_record():
    assert list(recorded()) == (ROOT / "tests" / "interface.txt").read_text("utf-8").splitlines()


def test_the_reference_has_every_export_and_each_has_a_docstring():
    names = {line.partition("(")[0] for line in documented()}
    modules = ("plot", "datasets", "pure")
    assert {*jr.__all__, *(f"{x}.{name}" for x in modules for name in find(x).__all__)} <= names
    assert not [name for name in names if not inspect.getdoc(find(name))]


def test_nothing_else_looks_public():
    visible = {name for name in vars(jr) if not name.startswith("_")}
    assert visible - {"plot", "datasets", "pure"} == set(jr.__all__)


def test_import_loads_no_heavy_library():
    heavy = {"pandas", "matplotlib", "blackjax", "optax", "scipy.stats"}
    code = f"import sys, jaxrel; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "[]\n"


if __name__ == "__main__":  # python tests/test_interface.py > tests/interface.txt
    print(*recorded(), sep="\n")
