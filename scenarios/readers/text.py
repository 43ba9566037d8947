"""Bytes on disk to text: the one place that knows about encodings."""

import codecs
import re
import stat
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError

MAX_FILE_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Words of data files in each language: a few headings are too little text for statistics alone.
_USUAL_WORDS = {
    "cp950": "日期|時間|負載|用電|需量|功率|電力|電量|風速|溫度|發電|電池|風機|工廠|柴油|澎湖",
    "gb18030": "日期|时间|负荷|用电|功率|电力|电量|风速|温度|发电|电池|风机|工厂|柴油",
    "cp932": "日付|日時|時刻|電力|需要|実績|使用量|風速|気温|発電|蓄電池|負荷",
    "cp949": "날짜|일시|시간|전력|수요|사용량|풍속|기온|부하|발전",
    "cp1251": "(?i:дата|время|мощност|нагрузк|квт|час)",
}
_CODE_PAGES = [*_USUAL_WORDS, "cp1250", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"]
_WESTERN_SIGNS = "°²³µ€£§©®±×·–—‘’“”„…«»\xa0"


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    guessed: bool  # true for a code page, which no file declares


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A regular file's content, refused before it is read if it is larger than `max_bytes`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
            raise InputError(f"{path}: this is {kind}. Give the path of a file.")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: the file has {status.st_size / 1e6:,.0f} MB, above the limit of "
                f"{max_bytes / 1e6:,.0f} MB. Cut it down to what the study needs."
            )
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}).") from None


def decode(content: bytes, name: str, encoding: str | None = None) -> Decoded:
    """Text by its byte-order mark, else `encoding`, else UTF-16, UTF-8 or a Windows code page."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_unicode(content)
    guessed = chosen is None
    if guessed and (mended := _with_stray_bytes_mended(content)):
        return Decoded(decode(mended, name).text, "UTF-8 with stray cp1252 bytes", True)
    chosen = chosen or _code_page(content)
    try:
        text = content.decode(chosen)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, line {line}: the bytes here are not {chosen} text. Save the file as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f'{name}: encoding "{chosen}" is not known. Use a name such as "cp1252" or "big5".'
        ) from None
    text = text.rstrip("\x00\x1a")  # padding, and the DOS end-of-file mark
    if "\x00" in text:
        raise InputError(f"{name}: this is not a text file. Save it as text, in UTF-8.")
    if "\r" in text:
        text = re.sub(r"\r\r\n", "\n", text).replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text.replace("\ufeff", ""), chosen, guessed)


def _unmarked_unicode(content: bytes) -> str | None:
    head = content[:4000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _with_stray_bytes_mended(content: bytes) -> bytes | None:
    """UTF-8 into which a Windows editor has put a letter or two, made whole."""
    text = content.decode("utf-8", "surrogateescape")
    head, stray = text[:100_000], "[\udc80-\udcff]"
    strays = len(re.findall(stray, head))
    if not strays or len(re.findall(r"[^\x00-\x7f]", head)) < 4 * strays:
        return None
    return re.sub(
        stray, lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    ).encode()


def _code_page(content: bytes) -> str:
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(line for _, line in zip(range(200), lines, strict=False))[:50_000]
    readings = {page: _try_decoding(sample, page) for page in _CODE_PAGES}
    for page, words in _USUAL_WORDS.items():
        if re.search(words, readings[page]):
            return page
    if readings["cp1252"] and _looks_western(readings["cp1252"]):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[page for page in readings if readings[page]]).best()
    return best.encoding if best and _try_decoding(content, best.encoding) else "latin-1"


def _try_decoding(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return ""


def _looks_western(text: str) -> bool:
    """Accents come one or two at a time; other scripts read as Latin give long runs of them."""
    odd = (c for c in text if not c.isascii() and c not in _WESTERN_SIGNS)
    letters_only = all(unicodedata.category(c) in ("Ll", "Lu") for c in odd)
    return letters_only and not re.search(r"[\xc0-\xff]{4}", text)
