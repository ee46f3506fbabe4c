"""What was chosen, assumed or dropped on the way to a data set."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import SupportsInt

from koopcore.errors import shown

LONGEST_LABEL = 120
LONGEST_UNIT = 40
_LONGEST_NOTE = 1000
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))


@dataclass
class Remarks:
    """Plain sentences. `doubts` are those of the `notes` that the user should check."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        sentence = shortened(sentence, _LONGEST_NOTE)
        if sentence not in self.notes:
            self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        sentence = shortened(sentence, _LONGEST_NOTE)
        self.note(sentence)
        if sentence not in self.doubts:
            self.doubts.append(sentence)

    def copy(self) -> "Remarks":
        return Remarks(list(self.notes), list(self.doubts))


def counted(count: SupportsInt, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def shortened(text: str, most: int = LONGEST_LABEL) -> str:
    """Cut in the middle, since either end may be what tells a label from the next."""
    return text if len(text) <= most else f"{text[: (most - 1) // 2]}…{text[-(most // 2) :]}"


def as_label(text: str, most: int = LONGEST_LABEL) -> str:
    """A user's name or unit on one line, with plain spaces and of bounded length."""
    line = " ".join(shortened(text, 100 * most).translate(_INVISIBLE).split())
    return shortened(line.encode(errors="replace").decode(), most)


def quoted(text: object) -> str:
    """A user's text in quotes, on one line and of bounded length."""
    line = shown(text) if isinstance(text, int) else " ".join(str(text)[:200].split())
    return repr(line if len(line) <= 40 else line[:39] + "…")


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few of `names`, quoted, and how many more there are."""
    names = list(names)
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
