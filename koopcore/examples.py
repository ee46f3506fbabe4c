"""The real series that come with koopcore, and where the dashboard's files are."""

from dataclasses import dataclass
from pathlib import Path

from koopcore.errors import require_choice


@dataclass(frozen=True)
class Example:
    title: str
    file: str
    credit: str


EXAMPLES = {
    "treasury": Example(
        "10-year Treasury rate",
        "treasury_10y.csv",
        "Percent, daily, 1962 to 2021. Federal Reserve Board, by way of pymle-diffusion.",
    ),
    "el_nino": Example(
        "El Niño sea temperature",
        "el_nino.csv",
        "Niño 1+2 region, °C, monthly, 1950 to 2010. NOAA, by way of statsmodels.",
    ),
    "us_economy": Example(
        "US unemployment and growth",
        "us_economy.csv",
        "Unemployment, and real GDP's growth over the past year: percent, quarterly, 1960 to 2009. "
        "Bureaus of Labor Statistics and Economic Analysis, by way of statsmodels.",
    ),
}


def dashboard_folder() -> Path:
    """The checkout if this is one, else the copy in the wheel. An editable install has both."""
    package = Path(__file__).resolve().parent
    checkout = (package.parent / "pages" / "controls").is_dir() and not (
        package / "_dashboard"
    ).is_dir()
    return package.parent if checkout else package / "_dashboard"


def example_path(name: str) -> Path:
    """The file of an example, such as "treasury", for `read`."""
    require_choice("example", name, EXAMPLES)
    return dashboard_folder() / "assets" / EXAMPLES[name].file
