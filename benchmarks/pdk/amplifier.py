"""The problem that both benchmarks pose on the two-stage amplifier."""

#: The section of the library, the temperature and the supply.
CORNERS = {"typical": ("tt", 27, 1.8), "slow": ("ss", 85, 1.7), "fast": ("ff", -20, 1.9)}
SPECS = {
    "offset": (-5e-3, 5e-3),
    "current": (0, 110e-6),
    "gain": (66, float("inf")),
    "bandwidth": (20e6, float("inf")),
    "margin": (55, float("inf")),
}


def specs_and_corners(suffix: str = "") -> str:
    """As tables of a problem file. `suffix` is added to the name of each section."""
    specs = [f"{name} = {{ min = {low}, max = {high} }}" for name, (low, high) in SPECS.items()]
    corners = [
        f'{name} = {{ lib = "{section}{suffix}", temperature = {temperature}, supply = {supply} }}'
        for name, (section, temperature, supply) in CORNERS.items()
    ]
    return "\n".join(["[specs]", *specs, "[corners]", *corners])
