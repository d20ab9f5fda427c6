"""The package's public surface as plain data. It uses nothing newer than the first release, so it runs on any."""

import argparse
import importlib
import inspect
import json
from pathlib import Path

from gevo_ros.settings import Settings, walk


def plain(value):
    return json.loads(json.dumps(value, default=str))


def find(name):
    """Return the object with a name such as `agent:Agent.step`."""
    module, path = name.split(":")
    found = importlib.import_module(f"gevo_ros.{module}")
    for part in path.split("."):
        found = getattr(found, part)
    return found


def arguments(name):
    """Return a callable's arguments in order, each as `name`, `name=default` or, if keyword-only, with a `*` first."""
    found = find(name)
    if not callable(found) or (inspect.isclass(found) and issubclass(found, Exception)):
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + f"={each.default!r}" * (each.default is not each.empty)
        for each in inspect.signature(found).parameters.values()
    ]


def flags(command):
    """Return how many values each option of a subcommand takes, and its default."""
    parser = argparse.ArgumentParser()
    importlib.import_module(f"gevo_ros.commands.{command}").configure(parser)
    return {
        flag: plain([action.nargs, action.default if flag != "--jobs" else "by the machine", action.required])
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def parameters():
    return {
        name: plain({"default": each.default, "limits": each.limits, "choices": each.choices})
        for name, each, _ in walk(Settings())
    }


def changed(settings):
    """Return the parameters that are not at their defaults."""
    defaults = {name: value for name, _, value in walk(Settings())}
    return {name: plain(value) for name, _, value in walk(settings) if value != defaults[name]}


def layout(message_file):
    """Return the fields and constants of a message, without its comments."""
    lines = Path(message_file).read_text(encoding="utf-8").splitlines()
    return [" ".join(words) for line in lines if (words := line.partition("#")[0].split())]
