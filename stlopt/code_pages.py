"""Which code page a file that is not Unicode is in.

Bytes alone seldom single one out, so none is taken on a guess: the file declares it, or it spells
names that the file must hold. Otherwise the file is Western, unless it looks like something else.
"""

import codecs
import re
import unicodedata
from collections.abc import Collection

WESTERN = "cp1252"
# Each with the standard that it extends, whose characters are the ones in everyday use.
DOUBLE_BYTE = {
    "cp932": "shift_jis",
    "gbk": "gb2312",
    "cp949": "iso2022_kr",
    "cp950": "big5",
    "euc_jp": "shift_jis",
}
OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "koi8_u", "cp866")
ALPHABETS = {  # of the languages in each Latin code page
    WESTERN: (
        *("àâæçéèêëîïôœùûüÿ", "äöüßéà", "áéíñóúü", "àáâãçéêíóôõúü", "àèéìíòóùúç", "àçèéíïòóúü"),
        *("åæøäöüé", "åæøéèêóòôà", "áæðéíóöúýþ", "áæðíóøúý", "äöõüšžå", "áéèëïóöü"),
    ),
    "cp1250": (
        *("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž"),
        *("áéíóöőúüű", "čćđšž", "ăâîşţ"),
    ),
    "cp1254": ("âçğıîöşûü",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
    "cp1258": (),
}
CODE_PAGES = (*ALPHABETS, *OTHER_SCRIPTS, *DOUBLE_BYTE)
HEAD = 2**16  # bytes that are searched for names
DECLARATION = re.compile(rb"(?:.*\n)??[ \t]*#.{0,200}?coding[:=][ \t]*([-\w.]+)")  # as in Python

_LOWER, _UPPER = "ß-öø-ÿšœž", "À-ÖØ-ÞŠŒŽŸ"
_LETTER = f"[A-Za-z{_LOWER}{_UPPER}]"
_ACCENTED = f"[{_LOWER}{_UPPER}]"
_SIGN = "[¡-¿×÷€‰™]"
_ALONE = "àáäåæçèéíñóôöøüßÀÁÄÅÆÇÈÉÍÑÓÔÖØÜ"
# What Western text hardly ever holds, and other text read as Western is full of.
UNWESTERN = re.compile(
    "|".join(
        (
            "[\ufffd¤¦¨¬¯¸ˆ˜‡]",
            # Words of accents alone, and capitals inside a word.
            f"{_ACCENTED}{{3}}",
            f"(?<!{_LETTER})(?![{_ALONE}](?!{_ACCENTED})){_ACCENTED}+(?!{_LETTER}|_)",
            f"[a-z{_LOWER}][{_UPPER}]|[A-Z{_UPPER}][{_UPPER}][a-zà-ÿ]|[{_UPPER}]{{2}}[a-z]",
            # Signs that touch accents or each other, or that stand in a word.
            f"{_ACCENTED}(?![«»®™²´·\xad]){_SIGN}|(?![«»¡¿°´·\xad]){_SIGN}{_ACCENTED}",
            f"(?<!{_LETTER}){_ACCENTED}{_SIGN}|{_SIGN}{_ACCENTED}(?!{_LETTER})",
            f"(?![±·×«])({_SIGN})(?!\\1|[·×»]){_SIGN}|[±«][×»]",
            f"{_LETTER}[£¥¹³¼¾¿¶ª]+{_LETTER}|[a-z][£¥¼¾¿]|[£¥³¼¾¶]{_LETTER}|[a-z]{{3}}[³¹]",
            # Punctuation that is the first half of a Japanese character.
            "[ƒ‚†‰•‹›Œ][@-ÿ]|(?<![^\\s\"'])[’”–—…Ž][A-Za-z¡-ÿ]|[‘“„][@-ÿ]{1,2}(?=[\"'])",
        )
    )
)
WESTERN_WORD = re.compile(r"\b([äöüßéèêàçùñ]{2,}|[æøåäö]{2,}|þ[áúóæ]r?)\b", re.IGNORECASE)
# Western letters where no Western language puts them: the bytes of ć, č, ę, ń, ő, ř, ś or ş.
MISPLACED = re.compile(
    r"\wþ\b|þ[^\Waeiouyáéíóúýæöjrv]|\bð|\w\wý\b|ý\w*ý|[aeiyêœ]æ\b|ñ(?![aeiouáéíóú])|œ(?![uidt])"
    r"|[^\Wo]ù\w|\bè[^\Wrs]|è[aoáí]|øí|[^\Wcdlv]ê\b|ê[dk]|[^\Wd]û\b|õ\b",
    re.IGNORECASE,
)


def declared(data: bytes) -> str | None:
    """The code page that a comment in the first two lines names, if the file is valid in it."""
    if not (found := DECLARATION.match(data)):
        return None
    try:
        page = codecs.lookup(found[1].decode()).name
        if found[1].decode() not in data.decode(page):
            return None
    except (LookupError, ValueError):
        return None
    return WESTERN if page == "iso8859-1" else page  # which editors call Latin-1


def spelling(data: bytes, names: Collection[str]) -> str | None:
    """The code page in which the file holds all of `names`, unless UTF-8 will do."""
    foreign = [_fold(name) for name in names if not name.isascii()]

    def has_names(page: str) -> bool:
        text = _fold(data[:HEAD].decode(page, errors="replace"))
        return all(name in text for name in foreign)

    return None if has_names("utf-8") else next(filter(has_names, CODE_PAGES), None)


def rivals(data: bytes) -> list[str]:
    """The code pages in which the file reads well, if it does not read well as Western text."""
    western = data.decode(WESTERN, errors="replace")
    odd = UNWESTERN.search(WESTERN_WORD.sub("a", western))
    if not odd and _one_language(western, WESTERN) and not MISPLACED.search(western):
        return []
    fitting = []
    for page in CODE_PAGES[1:] if odd else ALPHABETS:
        try:
            text = data.decode(page)
        except UnicodeError:
            continue
        if text != western and _reads_well(text, page):
            fitting.append(page)
    return fitting


def is_garbled(data: bytes) -> bool:
    """Whether the file cannot be Western text, whatever else it may be."""
    western = WESTERN_WORD.sub("a", data.decode(WESTERN, errors="replace"))
    return bool(re.search(f"\ufffd|{_ACCENTED}{{5}}", western))


def _reads_well(text: str, page: str) -> bool:
    letters = [char for char in text if char.isalpha() and not char.isascii()]
    if page in DOUBLE_BYTE:
        common = [char for char in letters if char.encode(DOUBLE_BYTE[page], errors="ignore")]
        # Lone high bytes pass for half-width kana, and an accent before a letter for a rare sign.
        common = [char for char in common if unicodedata.east_asian_width(char) != "H"]
        glued = re.findall(r"[A-Za-z][^\0-\x7f](?![^\0-\x7f])[a-z]", text)
        return not glued and len(common) >= 0.75 * len(letters)
    if page == "cp1258":  # Vietnamese tones are marks of their own
        return bool(re.search("[aeiouyăâêôơư][\u0300-\u0323][a-z]", text))
    if page in ALPHABETS:
        return bool(letters) and _one_language(text, page)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()]
    mixed = [w for w in words if re.search("[A-Za-z]", w) and not re.search("[^A-Za-z]{3}", w)]
    if page not in ("cp1251", "cp1253") and max(map(len, words), default=0) < 3:
        return False  # only Cyrillic and Greek letters serve as names on their own
    return 2 * len(mixed) < len(words) and not re.search("[\u2500-\u25ff]", text)


def _one_language(text: str, page: str) -> bool:
    letters = {char.lower() for char in set(text) - set("µªºƒİ") if char.isalpha()}
    accented = {letter for letter in letters if not letter.isascii()}
    return any(accented <= set(alphabet) for alphabet in ALPHABETS[page])


def _fold(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").casefold()
