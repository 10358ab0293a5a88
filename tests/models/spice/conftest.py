import pytest


@pytest.fixture
def spice(load):
    """Load a netlist. `specs` are names, or the lines of the table."""

    def load_netlist(
        netlist, parameters="R = {}", specs=("cutoff",), more="", files=(), model="timeout = 60", **options
    ):
        lines = specs if isinstance(specs, str) else "\n".join(f'"{name}" = {{ min = 0 }}' for name in specs)
        toml = f'[model]\nkind="spice"\nfile="a.cir"\n{model}\n[parameters]\n{parameters}\n[specs]\n{lines}\n'
        return load(toml + more, {"a.cir": netlist, **dict(files)}, **options)

    return load_netlist
