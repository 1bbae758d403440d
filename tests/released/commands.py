"""Print the installed program's commands, with their arguments and flags, as JSON."""

import json
from importlib.metadata import entry_points

import click


def describe(group, *_, **__):
    context = click.Context(group)
    commands = {name: group.get_command(context, name) for name in group.list_commands(context)}
    print(json.dumps({name: _parameters(one) for name, one in ({"": group} | commands).items()}))


def _parameters(command):
    listed = {}
    arguments = [one for one in command.params if isinstance(one, click.Argument)]
    for one in command.params:
        facts = one.to_info_dict()
        for name in [f"argument {arguments.index(one) + 1}"] if one in arguments else one.opts:
            listed[name] = {
                "takes_value": not facts.get("is_flag", False),
                "required": facts["required"],
                "default": facts["default"],
                "choices": list(facts["type"].get("choices", ())),
            }
    return listed


if __name__ == "__main__":
    # The group's module is not public, so it is caught where the program would run it.
    click.Group.main = describe
    (program,) = entry_points(group="console_scripts", name="feederflow")
    program.load()()
