"""From bytes to text."""

import codecs
import re

from charset_normalizer import from_bytes

from app.core.notices.base import Notice
from app.tables.base import UnreadableError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
    "big5",
    "mac_roman",
    "cp850",
]
# Python also calls these text encodings, but no file is saved in them, and some are very slow.
_NOT_CHARACTER_SETS = (
    "punycode",
    "idna",
    "unicode-escape",
    "raw-unicode-escape",
    "utf-7",
    "undefined",
)
# Statistics fail on a header of a few words, but no other code page spells these by chance.
_TELLING_WORDS = {
    "cp932": "日付|年月日|終値|始値|銘柄|基準|価格|損益|金利|令和|平成|[\u3041-\u30fc]{3}",
    "euc_jp": "日付|年月日|終値|始値|銘柄|基準|価格|損益",
    "gbk": "日期|收盘|代码|价格|净值",
    "big5": "日期|收盤|代號|價格|淨值",
    "cp949": "날짜|일자|종가|종목",
    "cp1251": "(?i)дата|цена|тикер",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_SAMPLE_BYTES = 200_000


def decode(content: bytes, given: str | None, notices: list[Notice]) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    if content.startswith(b"%PDF"):
        raise UnreadableError("The file is a PDF. Export the table as CSV or .xlsx.")
    encoding = given or _guess(content, notices)
    try:
        if codecs.lookup(encoding).name in _NOT_CHARACTER_SETS:
            raise LookupError
        text = content.decode(encoding)
    except (LookupError, ValueError):
        message = f"The file is not text in {shown(encoding)}. Set encoding, for example to cp1252."
        raise UnreadableError(message, "encoding") from None
    # Old systems end a file with Ctrl-Z or pad it with NULs; joined files hold further marks.
    text = text.rstrip("\x1a\x00").replace("\ufeff", "").replace("\u200b", "")
    if _CONTROL.search(text):
        raise UnreadableError("The file holds binary data. Send CSV, a workbook or Parquet.")
    if text.lstrip()[:1] in ("{", "[") and text.rstrip()[-1:] in ("}", "]"):
        raise UnreadableError("The file is JSON. Send CSV or a workbook, or use /v1/risk.")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise UnreadableError("The file is a web page or XML. Save the table as CSV or .xlsx.")
    return text, encoding


def _guess(content: bytes, notices: list[Notice]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:2_000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        encoding = _code_page(content)
        fact = f"The file is not UTF-8, and was read as {encoding}."
        notices.append(Notice("encoding_guessed", fact, "If names look wrong, set encoding."))
        return encoding
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Digits say nothing about a code page, so only the words are judged."""
    sample = content[:_SAMPLE_BYTES] + content[-_SAMPLE_BYTES:]
    # The second byte of a Japanese or Chinese character can be any from "@" up.
    words = re.findall(rb"[@-~\x80-\xff]+", sample)
    foreign = [word for word in dict.fromkeys(words) if not word.isascii()]
    # Western text has accents here and there. Other scripts come in runs.
    is_western = not any(re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", w) for w in foreign)
    is_central = any(re.search(rb"[A-Za-z][\xa3\xb3\xb9\xbf\x9f][a-z]", w) for w in foreign)
    text = b" ".join(foreign[:500])[:20_000]
    told = [
        page
        for page, word in _TELLING_WORDS.items()
        if re.search(word, text.decode(page, "replace"))
    ]
    ranked = [match.encoding for match in from_bytes(text, cp_isolation=_CODE_PAGES)]
    likely = ["cp1250" if is_central else "cp1252"] if is_western else []
    for encoding in (*told, *likely, *ranked):
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"
