import pytest


@pytest.fixture
def network(load):
    """A problem from Antimony. Each spec gets a limit, unless it has one."""

    def load_network(text, parameters, specs, model="duration = 10", more=""):
        limited = {
            name: spec if "min =" in spec or "max =" in spec else f"{spec}, min = 0" for name, spec in specs.items()
        }
        lines = "\n".join(f"{name} = {{ {spec} }}" for name, spec in limited.items())
        toml = f'[model]\nkind = "sbml"\nfile = "m.ant"\n{model}\n[parameters]\n{parameters}\n[specs]\n{lines}\n{more}'
        return load(toml, {"m.ant": text})

    return load_network
