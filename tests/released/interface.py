"""Print the public interface as JSON: each name, with its parameters if it can be called.

Run this at a release, and keep its output in this folder as VERSION.json.
"""

import dataclasses
import inspect
import json

import ddc

#: Designers and datasets make these, so their constructors are private.
RESULTS = (
    "Certificate",
    "Design",
    "Diagnosis",
    "Evidence",
    "Dataset",
    "Health",
    "LMI",
    "Metrics",
    "Runner",
    "Validation",
)

#: Arguments for one instance of each class whose attributes are set by its constructor.
ARGUMENTS = {
    "StateFeedback": (),
    "LQR": (1, 1),
    "H2": (1, 1),
    "HInfinity": (1, 1),
    "RobustNoise": (),
    "NonlinearLocal": (0, 0),
    "OutputFeedback": (),
    "Tracking": (),
    "PID": (),
    "Predictive": (),
    "RandomNoise": (),
    "ProcessNoise": (1,),
    "MeasurementNoise": (1,),
    "SignalToNoise": (1,),
}


def parameters(thing):
    return [
        f"{each.kind.name} {each.name}" + f"={each.default!r}" * (each.default is not each.empty)
        for each in inspect.signature(thing).parameters.values()
    ]


def members(name, kind):
    names = {*dir(kind), *(vars(kind(*ARGUMENTS[name])) if name in ARGUMENTS else ())}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for member in sorted(each for each in names if not each.startswith("_")):
        thing = getattr(kind, member, None)
        method = inspect.isfunction(thing) or inspect.ismethod(thing)
        yield f"{name}.{member}", parameters(thing) if method else None


def interface():
    found = {f"plants.{name}": parameters(getattr(ddc.plants, name)) for name in ddc.plants.__all__}
    for name in ddc.__all__:
        thing = getattr(ddc, name)
        if inspect.isfunction(thing):
            found[name] = parameters(thing)
        elif inspect.isclass(thing):
            public = [base for base in thing.__mro__[1:] if base.__module__ == "builtins"]
            public += [base for base in thing.__mro__[1:] if base.__name__ in ddc.__all__]
            found |= {f"{name} is a {base.__name__}": None for base in public}
            if not issubclass(thing, BaseException):
                found[name] = None if name in RESULTS else parameters(thing)
                found |= members(name, thing)
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
