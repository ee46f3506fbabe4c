"""Text as a page shows it."""

import re

from koopcore.models.catalogue import CATALOGUE

# The library's advice names its arguments. A visitor has controls instead.
_IN_CONTROLS = {
    r"Use None for no limit": "Write inf or -inf for no limit",
    r"must be \(low, high\) with low < high": "must be two numbers, the lower first",
    r"give the model wrap=\(.*?\)": "press “Treat it as an angle” on Fit",
    r"as in (\w+)\+volatility": r"such as \1 with Changing volatility under Also allow for",
    r"Give the data's columns the model's names, as in variables=\{.*?\}": (
        "On the Data page, simulate from a model with the same variables"
    ),
    r"Give dt to set the step": "Give the Step dt on the Data page",
    r"\bDetrend it\b": "Remove the trend under Prepare, on the Data page",
    r" with prepare\(data, interpolate=True\)": "",
    r" with \{'\w+': 'hold'\}": " under Scenarios",
    r"Give a scenario, or add": "Choose one under Scenarios, or add",
    r"Name its column when you read the data, as in inputs=\{.*?\}": (
        "On the Data page, simulate from a model that has it"
    ),
    r"Index it by those, or give a plain array with a value for each step": (
        "Upload it with such times, or with no times and a row for each step"
    ),
    r"Choose another x0": "Choose another Start on the Data page",
}
_NAMED_MODEL = re.compile(rf"(?<=such as )({'|'.join(CATALOGUE)})\b")


def plain(text: object) -> str:
    """Text that Markdown will show as it is."""
    # Addresses, emoji and arrows are found after escapes are undone. A word joiner hides them.
    joined = re.sub(r"(:(?=\S)|@|www(?=\.)|[-<>](?=[-=>]))", "\\1\u2060", str(text), flags=re.I)
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(joined.split()))


def advice(message: object) -> str:
    """An error or a warning from the library, in the names that the screen uses, and `plain`."""
    text = str(message)
    for argument, control in _IN_CONTROLS.items():
        text = re.sub(argument, control, text)
    return plain(_NAMED_MODEL.sub(lambda name: CATALOGUE[name[0]].title, text))
