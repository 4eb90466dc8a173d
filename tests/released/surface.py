"""The public surface of manyspin as plain data. `python -m tests.released.surface` prints it, to pin a release."""

import inspect
import json

import manyspin as ms
from manyspin.cli import app


def instances():
    """An object of every kind that the manual describes, since some members exist on instances only."""
    spins = ms.Spins(4)
    content = {"spins": 4, "hamiltonian": "Sz^2", "state": "+x", "times": [0, 0.1], "observables": ["squeezing"]}
    study = ms.Study(content | {"method": "taylor"})
    result = study.run()
    return {
        "Spins": spins,
        "Mode": ms.Mode(),
        "Operator": spins.x,
        "State": study.state,
        "exact number": study.state.expect(spins.x),
        "Model": study.model,
        "Local": ms.Local(spins.z),
        "Jump": ms.Jump(spins.z),
        "Loss": ms.Loss(spins),
        "Pulse": ms.Pulse(0, spins.x),
        "driven operator": ms.signal("t") * spins.x,
        "Squeezing": ms.Squeezing(spins),
        "Correlation": ms.Correlation(spins.x, spins.y),
        "Study": study,
        "Result": result,
        "minimum": result.minimum("squeezing"),
        "squeezing report": result.squeezing(),
        "series": result.series,
        "breakdown": result.series.breakdown("squeezing"),
    }


def parameters(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def _name(value):
    if isinstance(value, type) and issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__[1:]]}
    is_made_by_users = callable(value) and value not in (ms.Result, ms.State, ms.Operator)
    return {"parameters": parameters(value)} if is_made_by_users else {}


def _members(instance):
    members = {name: getattr(instance, name) for name in dir(instance) if name[0] != "_"}
    return {name: parameters(value) if inspect.ismethod(value) else None for name, value in members.items()}


def surface():
    return {
        "names": {name: _name(getattr(ms, name)) for name in ms.__all__}
        | {f"plot.{name}": _name(getattr(ms.plot, name)) for name in ms.plot.__all__},
        "members": {kind: _members(instance) for kind, instance in instances().items()},
        "commands": {
            name: {
                one.opts[0]: {"required": one.required, "choices": list(getattr(one.type, "choices", []))}
                for one in command.params
            }
            for name, command in ({"": app} | app.commands).items()
        },
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
