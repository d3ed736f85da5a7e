"""Guesses the code page of text that is not Unicode.

A model holds a handful of words, too few for statistics alone. So the code pages that spell them least
oddly are found first, the usual one wins if it is among those, and charset-normalizer ranks the rest.
"""

import codecs
import locale
import re
import unicodedata
from itertools import islice, pairwise

_WESTERN = ("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñü", "áâãàçéêíóôõú", "àèéìíòóùúïüç", "åäöæøé", "áðéíóúýþæö")
_CENTRAL = ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ")
_CYRILLIC = ("абвгдеёжзийклмнопрстуфхцчшщъыьэюя", "абвгґдеєжзиіїйклмнопрстуфхцчшщьюя")
_ALPHABETS: dict[str, tuple[str, ...]] = {
    "cp1252": (*_WESTERN, "äöõüšž"),
    "cp1250": _CENTRAL,
    "cp1254": ("çğıİöşüâî",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
    "mac-roman": _WESTERN,
    "cp850": _WESTERN,
    "cp1251": (*_CYRILLIC, "абвгдђежзијклљмнњопрстћуфхцчџш"),
    "cp1253": ("αάβγδεέζηήθιίϊκλμνξοόπρσςτυύϋφχψωώ",),
    **dict.fromkeys(("cp1255", "cp1256", "cp874"), ()),
    **dict.fromkeys(("koi8-r", "cp866"), _CYRILLIC),
}
# The bytes of the characters in daily use: punctuation, kana, hangul and the first level of ideographs.
_COMMON = {
    "cp932": (b"\x81\x40", b"\x98\x72"),
    "cp949": (b"\xb0\xa1", b"\xc8\xfe"),
    "gbk": (b"\xb0\xa1", b"\xd7\xf9"),
    "cp950": (b"\xa1\x40", b"\xc6\x7e"),
}
_SIGNS_IN_WORDS = "‘’“”„«»–—·•×÷±…´°µ²€£½¼©®™\xa0\xad"
_FINAL_LETTERS = "ςךםןףץ"
_NEVER_TYPED = "¦¨¯¸¤ƒˆ˜"
# No second byte of a two-byte character lies below 0x40, so this never cuts one in half.
_WORD = re.compile(rb"[\x40-\xff]+")
_FOREIGN_RUN = re.compile(rb"[\x80-\xff]+")
_MOST_WORDS_SCANNED, _MOST_WORDS_JUDGED, _LONGEST_WORD = 200_000, 200, 400


def is_mostly_utf8(data: bytes) -> bool:
    """Whether UTF-8 was damaged here and there. In a code page, few words happen to be valid UTF-8."""
    # Each run counts once, or one name that recurs would outvote all others.
    runs = {run[0] for run in islice(_FOREIGN_RUN.finditer(data), _MOST_WORDS_SCANNED)}
    texts = [run[: 10 * _LONGEST_WORD].decode("utf-8", "replace") for run in runs]
    faults = sum(text.count("\ufffd") for text in texts)
    valid = sum(not char.isascii() for text in texts for char in text) - faults
    # Two bytes of an Asian or Cyrillic code page may pass for one letter, but hardly for a Western one.
    is_western = all(char <= "ž" or char in _SIGNS_IN_WORDS + "\ufffd" for text in texts for char in text)
    return valid >= faults if is_western else valid > 2 * faults


def with_stray_bytes(data: bytes) -> str:
    """UTF-8, with each byte that is not read in the usual code page, from which it was most likely pasted."""
    page = _usual_code_page()
    strays = {0xDC00 + byte: bytes([byte]).decode(page, "replace") for byte in range(0x80, 0x100)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def guess_code_page(data: bytes, start: int) -> str:
    """`start` is the position of the first byte that is not UTF-8."""
    found = islice(_WORD.finditer(data, max(0, data.rfind(b"\n", 0, start))), _MOST_WORDS_SCANNED)
    distinct = dict.fromkeys(word[0] for word in found if not word[0].isascii())
    sample = b" ".join([word for word in distinct if len(word) <= _LONGEST_WORD][:_MOST_WORDS_JUDGED])
    usual = _usual_code_page()
    oddities = {page: _oddities(sample, page) for page in (usual, *_ALPHABETS, *_COMMON)}
    likeliest = [page for page, count in oddities.items() if count == min(oddities.values())]
    if len(likeliest) == 1 or likeliest[0] in (usual, "cp1252"):
        return likeliest[0]
    from charset_normalizer import from_bytes

    def rank(page: str) -> tuple[float, bool, float]:
        # The detector passes over what is too short, and a word said again is no less itself.
        match = from_bytes((sample + b" ") * (1 + 200 // len(sample)), cp_isolation=[page]).best()
        # Nearly any bytes pass for Thai.
        return (match.chaos, page == "cp874", -match.coherence) if match else (1.0, True, 0.0)

    return min(likeliest, key=rank)


def _usual_code_page() -> str:
    system = codecs.lookup(locale.getencoding()).name
    return "cp1252" if system in ("utf-8", "ascii") else system


def _oddities(sample: bytes, page: str) -> float:
    try:
        text = re.sub(r"(?<!\S)[¿¡]", "", sample.decode(page))
    except UnicodeDecodeError:
        return float("inf")
    count = sum(_is_odd_pair(*pair) for pair in pairwise(f" {text} "))
    count += len(re.findall(r"\\[^\\/bfnrtu ]", text))  # Half of a character, taken for an escape.
    foreign = [char for char in text if not char.isascii()]
    if page in _COMMON:
        return count + sum(not _is_common(char, page) for char in foreign)
    letters = {char for char in foreign if char.isalpha() and char not in "µºª"}
    strangers = [
        {char.lower() for char in letters if char not in alphabet and char.lower() not in alphabet}
        for alphabet in _ALPHABETS.get(page, ())
    ]
    # Western text may borrow one letter, as in a Danish model with a Crème.
    count += max(0, min(map(len, strangers), default=0) - (page == "cp1252"))
    runs = re.findall(r"[^\0-\x7f]{4,}", text)
    return count + sum(any(map(_is_latin, run)) for run in runs) + sum(c in _NEVER_TYPED for c in foreign)


def _is_common(char: str, page: str) -> bool:
    code, (first, last) = char.encode(page, "replace"), _COMMON[page]
    if first[1] >= 0xA1:  # GBK and cp949 put their rare characters at the lower second bytes.
        return code[-1] >= 0xA1 and (first <= code <= last or code[0] in (0xA1, 0xA3))
    return first <= code <= last


def _is_odd_pair(first: str, second: str) -> bool:
    pair = first + second
    if pair.isascii() or not set(pair).isdisjoint(" µ"):
        return False
    if _is_mark(second):
        return first.isascii()
    if not second.isalpha() or second in "ºª":
        return False
    is_wide = any(unicodedata.east_asian_width(char) in "WF" for char in pair)
    if not first.isalpha() or first in "ºª":
        return not (first.isascii() or is_wide or first in _SIGNS_IN_WORDS or _is_mark(first))
    if _is_latin(first) != _is_latin(second):
        return not (is_wide and pair.isupper())  # As in CPU使用率.
    is_capital_within = first.islower() and second.isupper() and not second.isascii()
    return is_capital_within or first in _FINAL_LETTERS


def _is_mark(char: str) -> bool:
    return unicodedata.category(char).startswith("M")


def _is_latin(char: str) -> bool:
    return unicodedata.name(char, "").startswith("LATIN")
