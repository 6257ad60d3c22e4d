"""Text files: their size, their encoding and their separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from charset_normalizer import from_bytes

from pypsa_uc.errors import InputError
from pypsa_uc.tabular.grid import Grid, Row, check_size, clean
from pypsa_uc.tabular.headers import MOST_TITLE_ROWS, count_known
from pypsa_uc.tabular.schema import MOST_BYTES, Schema

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# The commoner first, which settles ties.
_LATIN_PAGES = ["cp1250", "cp850", "mac_roman", "cp1252", "cp1254", "cp1257"]
_OTHER_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
_WIDEST_SHEET = 16_384
# What other code pages look like in Windows-1252: runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[A-Za-z][†‡ˆ‰‹›¡-¬¯-±³¹¼-¿ŸŒ„][A-Za-z]|[^\x00-\x7f]{4}")
_SEPARATORS = ",;\t|"
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)


def check_file(path: Path, most_bytes: int = MOST_BYTES) -> None:
    """Refuse what is no plain file, is empty or is too large."""
    if not path.is_file():
        raise InputError(f"{path} is not a file")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty")
    if size > most_bytes:
        raise InputError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit is {most_bytes / 1e6:,.0f} MB"
        )


def read_text(path: Path, notes: list[str]) -> str:
    """Decode a file, with `\\n` for its line ends. A guessed code page is added to `notes`."""
    check_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook, not text; save it as CSV, or name it .xlsx")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or _is_mostly_utf8(data):
            row = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, row {row}: a character is damaged or in another encoding than the "
                "rest; type it again, and save the file as UTF-8"
            ) from None
        text = _decode_code_page(data, path, notes)
    text = re.sub("\r+\n|\r", "\n", text.rstrip("\x00\x1a").lstrip("\ufeff"))
    if control := re.search("[\x00-\x08]", text):
        row = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, row {row}: has the byte {control[0]!r}, so it is not plain text")
    return text


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each digit and Latin letter.
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd) * 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    foreign = re.findall(r"[^\x00-\x7f]", data[:1_000_000].decode(errors="replace"))
    return 2 * foreign.count("\ufffd") <= len(foreign)


def _guess_code_page(data: bytes) -> str | None:
    # A table has too few words for detection to beat the commonest code page where that fits.
    with suppress(UnicodeDecodeError):
        if not _NOT_WESTERN.search(data.decode("cp1252")):
            return "cp1252"
    # The numbers would drown the few words that tell code pages apart.
    words = b" ".join(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][@-\xff]{0,80}", data)[:1000]) + b" "
    pages = _LATIN_PAGES + (_OTHER_PAGES if re.search(rb"[\x80-\xff]{3}", words) else [])
    matches = from_bytes(words * (200 // len(words) + 1), cp_isolation=pages)
    least = min((match.chaos for match in matches), default=0.0)
    fitting = {name for m in matches if m.chaos <= least for name in m.could_be_from_charset}
    return next((page for page in pages if page in fitting), None)


def _decode_code_page(data: bytes, path: Path, notes: list[str]) -> str:
    encoding = _guess_code_page(data)
    if encoding is None:
        raise InputError(f"{path} is in no known text encoding; save it as UTF-8")
    text = data.decode(encoding, errors="replace")
    if word := re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text):
        notes.append(
            f"{path} is not UTF-8 and was read as {encoding}; "
            f"if {word[0]!r} is misspelt, save the file as UTF-8"
        )
    return text


def text_grid(path: Path, schema: Schema) -> Grid:
    """Split a text file at the separator under which its header is best understood."""
    notes: list[str] = []
    text = read_text(path, notes)
    if stated := _STATED_SEPARATOR.match(text):
        separator, text = stated[1], text[stated.end() :]
    else:
        head = [line[:10_000] for line in text.lstrip().split("\n", MOST_TITLE_ROWS)]
        separator = max(_SEPARATORS, key=lambda mark: _fit(head[:MOST_TITLE_ROWS], mark, schema))
    lines = sum(1 for _ in re.finditer(r"\w.*", text))
    check_size(str(path), lines - MOST_TITLE_ROWS, 0, schema.most_rows)
    return Grid(str(path), list(_rows(text, separator, path)), separator, notes=notes)


def _fit(lines: list[str], separator: str, schema: Schema) -> int:
    rows = (next(csv.reader([line], delimiter=separator), []) for line in lines)
    return max(count_known(row, schema) for row in rows)


def _rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it.
            if reader.line_num > number and any(
                "\n" in cell and cell.count(separator) >= _width(text, separator) for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            if len(cells) > _WIDEST_SHEET:
                check_size(str(path), 0, len(cells), 0)
            if any(cells) and (row := Row(number, [clean(cell) for cell in cells])).filled:
                yield row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}") from None


def _width(text: str, separator: str) -> int:
    """Give the number of separators in a typical line."""
    counts = sorted(line.count(separator) for line in text[:10_000].split("\n"))
    return max(counts[len(counts) // 2], 1)
