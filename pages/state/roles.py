"""What each variable or input of a built-in system stands for."""

_ROLES = {
    "rotation": {"x": "first coordinate", "y": "second coordinate"},
    "oscillator": {"x": "position", "v": "velocity"},
    "double_well_2d": {"x": "hops between wells", "y": "follows x"},
    "three_wells": {"x": "first coordinate", "y": "second coordinate"},
    "hopf": {"x": "first coordinate", "y": "second coordinate"},
    "van_der_pol": {"x": "position", "v": "velocity"},
    "lotka_volterra": {"x": "prey", "y": "predators"},
    "heston": {"x": "log price", "v": "variance"},
    "lorenz": {"x": "convection", "y": "horizontal temperature", "z": "vertical temperature"},
    "sir": {"S": "susceptible", "I": "ill", "N": "population"},
    "building": {
        "Ti": "indoor air",
        "Tw": "walls",
        "To": "outdoor temperature",
        "P": "heating power",
    },
    "absorption": {"A": "in the gut", "C": "in the blood"},
}


def with_role(model: str, variable: str) -> str:
    """Such as "x (prey)"."""
    role = _ROLES.get(model, {}).get(variable)
    return f"{variable} ({role})" if role else variable
