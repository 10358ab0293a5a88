"""A netlist's text as cards: logical lines that remember how they were written."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from centrum._errors import InputError

_COMMENT = re.compile(r""""[^"]*"|'[^']*'|(;|//|(?<=[\s,])\$)""")
# In a control block `$name` is a variable.
_SCRIPT_COMMENT = re.compile(r""""[^"]*"|'[^']*'|(;|(?<!:)//|(?<=\s)\$(?=\s|$))""")
_NAME_OR_BRACKET = re.compile(r"""'[^']*'|"[^"]*"|[{(]|[})]|(?<![\w.])([^\W\d][\w.]*)\s*(\([\w\s,]*\)\s*)?=(?!=)\s*""")
_BRACKETED_MODEL = re.compile(r"[^=]*\(")
# What word processors and PDFs leave in text copied from them.
_PLAIN_SIGNS = str.maketrans({"\xa0": " ", "−": "-", "μ": "µ"})
_GARBLED_MICRO = re.compile("Âµ|Î¼")
# ngspice ignores a suffix that it does not know, so a µ from another code page would make 1 F of 1 µF.
_ODD_SUFFIX = re.compile(r"(?<![^\s=({'*,-])[\d.]*\d(?![µΩΩ°℃])[^\x00-\x7f]+")


@dataclass(eq=False)
class Card:
    """`code` is `text` with comments and continuation marks blanked out, so a position means the same in both."""

    text: str
    code: str
    place: str
    in_script: bool = False
    #: For an include card, the name of our copy of what it includes.
    included: str = ""
    words: list[str] = field(default_factory=list)
    #: The cards that it includes, or those that a translation has put after it.
    following: list[Card] = field(default_factory=list)
    #: Whether it comes from a `.lib` file.
    in_library: bool = False

    @property
    def keyword(self) -> str:
        return self.words[0] if self.words else ""

    @property
    def name(self) -> str:
        """Of a part, a model or a subcircuit, as it is spelt."""
        return self.code.split(maxsplit=2)[1 if self.keyword[0] == "." and len(self.words) > 1 else 0]

    @property
    def is_part(self) -> bool:
        return self.keyword[:1].isalpha() and not self.in_script

    @property
    def is_param(self) -> bool:
        return self.keyword.startswith(".para")

    def splice(self, start: int, end: int, new: str) -> None:
        self.text = self.text[:start] + new + self.text[end:]
        self.code = self.code[:start] + new + self.code[end:]
        self.words = _first_words(self.code)

    def substitute(self, pattern: re.Pattern[str], new: Callable[[re.Match[str]], str]) -> None:
        for match in reversed(list(pattern.finditer(self.code))):
            self.splice(*match.span(), new(match))

    def append(self, new: str) -> None:
        """Before any closing comment, and inside the brackets of a model."""
        end = len(self.code.rstrip())
        if self.keyword == ".model" and self.code[end - 1] == ")" and _BRACKETED_MODEL.match(self.code):
            end -= 1
        self.splice(end, end, f" {new}")

    def comment_out(self) -> None:
        self.text = "\n".join(f"* {line}" for line in self.text.split("\n"))
        self.code, self.words = " " * len(self.text), []

    def add(self, text: str) -> Card:
        """Put a new card after this one."""
        card = Card(text, text, self.place, words=_first_words(text), in_library=self.in_library)
        self.following.append(card)
        return card

    def assignments(self) -> Iterator[tuple[str, int, int]]:
        """The lower-case name of each `name = value`, and where its value starts and ends."""
        depth, heads = 0, []
        for match in _NAME_OR_BRACKET.finditer(self.code):
            if match[1] and depth == 0:
                heads.append(match)
            depth += (match[0] in "{(") - (match[0] in "})")
        for head, following in zip(heads, [*heads[1:], None], strict=False):
            value = self.code[head.end() : following.start() if following else None].rstrip(", \t\n")
            if not head[2]:
                yield head[1].lower(), head.end(), head.end() + len(value)


def split_cards(text: str, file: str, first_line: int = 1) -> list[Card]:
    """Comment lines become cards without words, unless they stand inside a continued card."""
    groups: list[tuple[int, bool, list[str], list[str]]] = []
    last, in_script, continued = -1, False, False
    if not text.isascii():
        text = _GARBLED_MICRO.sub("µ", text).translate(_PLAIN_SIGNS)
    for number, line in enumerate(text.removesuffix("\n").split("\n"), first_line):
        is_command = line.startswith("*#")
        code = _blank_comments("  " + line[2:] if is_command else line, in_script or is_command)
        if last >= 0 and code.strip() and (continued or code.lstrip().startswith("+")):
            _, _, lines, codes = groups[last]
            for _, _, skipped, blanks in groups[last + 1 :]:
                lines += skipped
                codes += blanks
            del groups[last + 1 :]
            lines.append(line)
            codes.append(code if continued else code.replace("+", " ", 1))
        else:
            keyword = "".join(code.split(maxsplit=1)[:1]).lower()
            in_script = in_script and not keyword.startswith(".endc")
            groups.append((number, in_script or is_command, [line], [code]))
            in_script = in_script or keyword == ".control"
            last = len(groups) - 1 if keyword else last
        if code.strip() and (continued := code.rstrip().endswith("\\\\")):
            groups[last][3][-1] = groups[last][3][-1].replace("\\\\", "  ")
    cards = []
    for number, is_script, lines, codes in groups:
        code = "\n".join(codes)
        words = _first_words(code)
        is_text = is_script or "".join(words[:1]).startswith((".title", ".inc", ".lib"))
        if not (code.isascii() or is_text) and (odd := _ODD_SUFFIX.search(code)):
            raise InputError(f"{file}, line {number}: cannot read the suffix of {odd[0]!r}; write u for micro")
        cards.append(Card("\n".join(lines), code, f"{file}, line {number}", is_script, words=words))
    return cards


def in_order(cards: Iterable[Card]) -> Iterator[Card]:
    """All that ngspice reads, with includes in their places and without comments."""
    for card in cards:
        if card.words and not card.included:
            yield card
        yield from in_order(card.following)


def _first_words(code: str) -> list[str]:
    return [word.lower() for word in code.split(maxsplit=4)[:4]]


def _blank_comments(line: str, in_script: bool) -> str:
    if line.lstrip()[:1] in ("*", "#", "$"):
        return " " * len(line)
    if ";" not in line and "$" not in line and "//" not in line:
        return line
    for match in (_SCRIPT_COMMENT if in_script else _COMMENT).finditer(line):
        if match[1]:
            return line[: match.start()].ljust(len(line))
    return line
