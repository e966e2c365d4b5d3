"""The public surface of whichever raypipe is on the path. Run as a script, it prints that as JSON."""

import dataclasses
import inspect
import json

import typer

import raypipe
from raypipe.cli import app
from raypipe.config.schema import Config
from raypipe.results.status import Flag, Status


def functions():
    """Each public function's parameters, in order."""
    public = {name: getattr(raypipe, name) for name in raypipe.__all__}
    return {
        name: [_parameter(each) for each in inspect.signature(function).parameters.values()]
        for name, function in public.items()
        if inspect.isfunction(function)
    }


def _parameter(parameter):
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    return {"name": parameter.name, "kind": parameter.kind.name, "default": default}


def commands(command, words="raypipe"):
    """Each command's arguments and options, by the words that call it."""
    found = {words: [_option(each) for each in command.params]}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{words} {name}")
    return found


def _option(option):
    return {
        "kind": option.param_type_name,
        "spellings": [*option.opts, *option.secondary_opts],
        "required": option.required,
        "repeats": option.multiple,
        "default": str(option.default),
    }


def keywords():
    """Those that the first release took as `**options`."""
    try:
        from raypipe.settings.files import ReadOptions
        from raypipe.settings.models import GridOptions
    except ImportError:  # where the recorded releases have them
        from raypipe.files.options import ReadOptions
        from raypipe.models.gridded.options import GridOptions
    groups = {"reading": ReadOptions, "grid": GridOptions}
    return {name: [field.name for field in dataclasses.fields(group)] for name, group in groups.items()}


def surface():
    return {
        "names": raypipe.__all__,
        "functions": functions(),
        "keywords": keywords(),
        "commands": commands(typer.main.get_command(app)),
        "configuration": Config.model_json_schema(),
        "status": {name: int(value) for name, value in Status.__members__.items()},
        "flags": {name: int(value) for name, value in Flag.__members__.items()},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
