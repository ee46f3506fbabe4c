"""What the names of columns and months mean, in the languages that exports come in."""

import re
import unicodedata
from collections.abc import Set

_MONTHS = """
january janvier enero gennaio janeiro januari janner jaenner styczen stycznia ocak январь января
february fevrier febrero febbraio fevereiro februari luty lutego subat февраль февраля
march marz maerz mrz mars marzo marco maart mrt marts marzec marca mart марта
april avril abril aprile kwiecien kwietnia nisan апрель апреля
may maio mayo maggio mei maja mayıs маи мая
june juni juin junio giugno junho czerwiec czerwca haziran июнь июня
july juli juillet julio luglio julho lipiec lipca temmuz июль июля
augustus augusti aout agosto sierpien sierpnia agustos августа
september septembre septiembre settembre setembro wrzesien wrzesnia eylul сентябрь сентября
october oktober octobre octubre ottobre outubro pazdziernika ekim октябрь октября
november novembre noviembre novembro listopada kasım ноябрь ноября
december dezember decembre diciembre dicembre dezembro desember grudzien grudnia aralık декабрь декабря
"""  # noqa: E501
_INITIALS = "djfmamjjasondj"
_MONTH_NAMES = [line.split() for line in _MONTHS.strip().splitlines()]


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


DATE = _set("date datetime datum fecha dato dates yyyymmdd дата")
TIME = DATE | _set("time times timestamp zeit uhrzeit temps tiempo tempo tijd czas epoch время")
YEAR = _set("year years yr yyyy yy jahr annee an ano anno jaar rok datayear")
MONTH = _set("month mon mo mm mn monat mois mes mese maand seas season")
QUARTER = _set("quarter qtr q quartal trimestre")
DAY = _set("day dd dy da tag jour dia giorno dag")
DAY_OF_YEAR = _set("doy yday dayofyear")
HOUR = _set("hour hh hr stunde heure hora")
MINUTE = _set("minute min mi mm mn")
SECOND = _set("second sec ss")
AGE = _set("age ages bp b2k ka kyr kyrs yrbp")
ELAPSED = YEAR | AGE | _set("t s ms sec secs seconds minutes hour hours day days week month jd mjd")
ELAPSED |= {"xvalue"}  # LabVIEW
COUNTER = _set("frame frames step steps timestep tick iteration iter slice period")
ROW_NUMBER = _set("index idx unnamed row rownames no nr id")
PATH = _set(
    "path track trackid trajectory traj particle run replicate replica rep realization realisation "
    "sim simulation trial subject series ticker symbol station sensor walker chain"
)
SITE = _set("core coreid site siteid record section hole lake cave")
KIND = _set("type typ kind event")
DOSING = _set("amt evid mdv")  # NONMEM's amount, event id and "missing dependent variable"
NOT_A_VALUE = _set(
    "volume vol count flag flags code status quality lat latitude lon longitude elevation "
    "error err std sd uncertainty depth quarter"
)
# In order of preference.
VALUE = (
    _set("close closing schluss schlusskurs cloture dernier cierre ultimo zamkniecie"),
    _set("last settle settlement"),
    _set("value price rate wert kurs valeur valor"),
    _set("x"),
)
_TIME_UNITS = {
    "years": "years year yr yrs a",
    "months": "months month",
    "weeks": "weeks week",
    "days": "days day d jd mjd",
    "hours": "hours hour hr hrs h",
    "minutes": "minutes minute min mins",
    "seconds": "seconds second secs sec s",
    "milliseconds": "milliseconds msec millis ms",
    "kyr": "kyr kyrs ka",
    "Myr": "myr ma",
    **{unit: unit for unit in ("us", "ns", "ps", "fs")},
}
_BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]{1,30})[)\]）]\s*$")


def folded(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words_of(name: str) -> list[str]:
    """'trackID (px)' gives track, id."""
    bare = _BRACKETS.sub("", name[:200]) or name[:200]
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)))


def mentions(name: str, vocabulary: Set[str]) -> bool:
    return not vocabulary.isdisjoint(words_of(name))


def is_one_of(name: str, vocabulary: Set[str]) -> bool:
    return "".join(words_of(name)) in vocabulary


def names_time(name: str) -> bool:
    return mentions(name, TIME | AGE) or is_one_of(name, ELAPSED | COUNTER)


def names_a_kind(name: str) -> bool:
    """'Event Type' or 'record_kind', which says what each row records."""
    return not KIND.isdisjoint(words_of(name)[-1:])


def month_number(word: str) -> int | None:
    """1 to 12 for a month's name, an abbreviation that fits only one month, or a season."""
    word = folded(word).rstrip(".")
    if len(word) == 3 and word in _INITIALS:  # a season such as DJF, by its middle month
        return _INITIALS.index(word) + 1
    if len(word) < 3:
        return None
    fits = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names)
    ]
    return fits[0] if len(fits) == 1 else None


def unit_in(name: str) -> str:
    """The 'C' of 'Temperature (C)'."""
    match = _BRACKETS.search(name[-40:])
    return match[1].strip() if match and not match[1].isdigit() else ""


def time_unit_in(text: str) -> str:
    """The unit of time that some words name, or ""."""
    words = words_of(text)
    if "thousand" in words and "years" in words:
        return "kyr"
    for word in reversed(words):
        for unit, spellings in _TIME_UNITS.items():
            if word in spellings.split():
                return unit
    return ""
