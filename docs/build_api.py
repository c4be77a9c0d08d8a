"""Write docs/api.md from the docstrings: python docs/build_api.py"""

import functools
import inspect
import re
import typing
from pathlib import Path

import jaxrel as jr

PAGE = Path(__file__).with_name("api.md")
GROUPS = {
    "Data": ("_data", "_reading"),
    "Models": ("_models",),
    "Parts of a model": ("_parts", "_core.parameters"),
    "Fitting and inference": ("_inference", "_core.results"),
    "Simulation, studies and the bootstrap": ("_simulation", "_execution", "_studies"),
    "Bayes": ("_bayes",),
    "Diagnostics and decisions": ("_diagnostics", "_decisions"),
    "Files": ("_storage", "_report"),
    "Errors": ("_core.errors",),
}
# What the library's own layers call on a class. These are not for users, and may change.
MACHINERY = re.compile(
    r"of|of_rows|apply|describe|gives|encode|marks|prepare(_fit)?|check_\w+|verify(_ages)?|cautions"
    r"|irregularities|likely_causes|kind_of|time_scales|typical_sizes|edge_estimates|refuse_marks|draw(_marks)?"
    r"|log_density_of_marks|spells?|advance|states|sum_rows|row_log_likelihood"
    r"|initial_state|waiting_time|virtual_age"
    r"|time_to_(age|accumulate)|resume|retired|compensators|effects|hides_renewals|due|typed"
    r"|is_(additive|affine|latent|poisson|sequential)|log_(moment|average)|quadrature|draw_record|decode|count_law|drawn_columns|why_no_draws|traits|overrides|replaced|label_words|constructor_arguments|like_terms|first_state|as_seen|scored_columns|unused_data|unit_rows|mark_names|covariate_names|allows_unobserved|spikes|expected_frailty|with_maintenance|is_renewed_by|kept_in_service|tree_(un)?flatten|outline|faulty|after|padded|first|row|unbatched|unweighted_fleet|with_marks|numerical_log_moment|scores_marks"
    r"|shared_parameters|(terminal|planned)_labels|ends_service|of_cause|own_failures|drawn_levels"
    r"|as_columns|inaccuracies|other_events|whole|in_service|resume_before|draw_on_grid|has_density"
    r"|suited_to|views|log_joint_moment"
)
# Those among them that are the interface of a class which users extend.
EXTENSION = {
    "AbstractProcess": "initial_state advance draw_marks log_density_of_marks retired",
    "AbstractRepair": "draw_marks log_density_of_marks",
}


def signature(item):
    """The arguments and their defaults, without annotations."""
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:
        return ""
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(bare)).replace("<factory>", "...")


def members(cls):
    """The documented methods and properties that a class itself defines."""
    own = EXTENSION.get(cls.__name__, "").split()
    for name, member in vars(cls).items():
        if (
            name.startswith("_")
            or (cls, name) == (jr.pure.Events, "rows")
            or (MACHINERY.fullmatch(name) and name not in own)
        ):
            continue
        if isinstance(member, property | functools.cached_property):
            arguments = ""
        elif inspect.isfunction(getattr(member, "__func__", member)):
            member = getattr(cls, name)
            arguments = signature(member)
        else:
            continue
        if member.__doc__:
            yield name + arguments, member


def heading(name, item):
    """With the arguments, unless it is a class that users do not call."""
    is_result = name in results() or name in ("Fleet", "History", "pure.Estimate", "pure.Limits")
    plain = isinstance(item, type) and issubclass(item, BaseException | int)
    return name if is_result or plain or name.startswith("Abstract") else name + signature(item)


@functools.cache
def results():
    """The classes that public functions and methods return, by name."""
    found, waiting = {}, [getattr(jr, name) for name in jr.__all__]
    for item in waiting:
        if isinstance(item, type):
            waiting += [member for _, member in members(item) if inspect.isfunction(member)]
            continue
        returned = inspect.signature(item).return_annotation
        returned = inspect.unwrap(item).__globals__.get(returned, returned)
        for cls in typing.get_args(returned) or [returned]:
            ours = isinstance(cls, type) and cls.__module__.startswith("jaxrel")
            if ours and cls not in (jr.Fleet, jr.Pairs, jr.Design, jr.Units, *found.values()):
                found[cls.__name__] = cls
                waiting.append(cls)
    return found


def markdown(item):
    """A NumPy-style docstring, with each section as a list."""
    text, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__), flags=re.M)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = re.sub(r"^(\S.*)\n {4}", r"- `\1`: ", body, flags=re.M)
        text += f"*{title}*\n\n" + re.sub(r"^ {4}", "  ", body, flags=re.M)
    return text.strip()


def entry(name, item):
    lines = [f"### `{heading(name, item)}`", markdown(item)]
    for call, member in members(item) if isinstance(item, type) else ():
        lines += [f"#### `{name}.{call}`", markdown(member)]
    return lines


def groups():
    public = {name: getattr(jr, name) for name in jr.__all__}
    for title, modules in GROUPS.items():
        prefixes = tuple(f"jaxrel.{module}" for module in modules)
        yield title, {n: x for n, x in public.items() if x.__module__.startswith(prefixes)}
    yield "Other results", {n: x for n, x in results().items() if n not in public}
    for title, module in (("pure", jr.pure), ("plot", jr.plot), ("datasets", jr.datasets)):
        yield f"jaxrel.{title}", {f"{title}.{n}": getattr(module, n) for n in module.__all__}


def page():
    lines = [
        "# API reference",
        "Built from the docstrings by `python docs/build_api.py`. These names and arguments stay "
        "in later releases. A method that is in neither this page nor the manual may change.",
    ]
    for title, items in groups():
        lines.append(f"## {title}")
        for name in sorted(items, key=str.lower):
            lines += entry(name, items[name])
    return "\n\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
