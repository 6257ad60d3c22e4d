"""Excel workbooks: each sheet as a grid."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import range_boundaries

from pypsa_uc.errors import InputError
from pypsa_uc.tabular.grid import Grid, Row, Unreadable, check_size, clean
from pypsa_uc.tabular.headers import MOST_TITLE_ROWS
from pypsa_uc.tabular.schema import MOST_BYTES, MOST_COLUMNS
from pypsa_uc.tabular.text import check_file

SUFFIXES = (".xlsx", ".xlsm")
_LAST_ROW = 1_048_576
_UNCALCULATED = Unreadable(
    "the formula has no saved result; open the workbook in a spreadsheet program and save it"
)


class Workbook:
    """An open workbook. openpyxl shows either formulas or their results, so it is opened twice."""

    def __init__(self, path: Path, values: ExcelReader, formulas: ExcelReader) -> None:
        self.path, self._values, self._formulas = path, values, formulas
        self.sheets: list[str] = [sheet.title for sheet in values.wb.worksheets]
        # Programs that cannot calculate save 0 for each result, and ask for a recalculation.
        book = values.archive.read(values.parser.workbook_part_name)
        self._is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', book) is not None

    def grid(self, title: str, most_rows: int) -> Grid:
        source = f"{self.path}, sheet {title!r}"
        rows: dict[int, Row] = {}
        with _as_input_error(self.path):
            sheets = self._values.wb[title], self._formulas.wb[title]
            for sheet in sheets:
                sheet.reset_dimensions()  # the stated size may be wrong, and cut rows off
            for number, pair in enumerate(zip(*(s.rows for s in sheets), strict=True), start=1):
                row = Row(number, [self._read(*cells) for cells in zip(*pair, strict=True)])
                if row.filled:
                    rows[number] = row
                check_size(source, len(rows) - MOST_TITLE_ROWS, 0, most_rows)
                if number > _LAST_ROW:
                    raise ValueError("a row lies outside the sheet")
            self._fill_merged(title, rows)
        return Grid(source, list(rows.values()))

    def _read(self, cell: Any, formula: Any) -> Any:
        value = cell.value
        if formula.data_type == "f":
            is_empty_text = cell.data_type == "str" and not self._is_stale
            if (value is None and not is_empty_text) or (value == 0 and self._is_stale):
                return _UNCALCULATED
        if cell.data_type == "e":
            return Unreadable(f"the cell shows the error {value}")
        if cell.data_type == "n" and value is not None:
            if "%" in cell.number_format:
                return f"{value * 100:.10g}%"
            if shown := re.search(r"[kG]\\?W", cell.number_format):
                unit = shown[0].replace("\\", "")
                return Unreadable(f"the cell's format shows {unit}; put the unit in the header")
        return clean(value)

    def _fill_merged(self, title: str, rows: dict[int, Row]) -> None:
        """Give each row the value of a cell that is merged down over it."""
        parts = {sheet.name: link.target for sheet, link in self._values.parser.find_sheets()}
        xml = self._values.archive.read(parts[title])
        for span in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
            left, top, _, bottom = range_boundaries(span.decode())
            # Headers are merged over their row of units, and titles over anything.
            if top not in rows or left > MOST_COLUMNS or not _has_number(rows[top]):
                continue
            for number in rows.keys() & range(top + 1, min(bottom, _LAST_ROW) + 1):
                cells = rows[number].cells
                cells += [None] * (left - len(cells))
                cells[left - 1] = rows[top][left - 1]


def _has_number(row: Row) -> bool:
    return any(isinstance(cell, int | float) for cell in row.cells)


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    check_file(path)
    with _as_input_error(path), zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    if unpacked > MOST_BYTES:
        raise InputError(
            f"{path} unpacks to {unpacked / 1e6:,.0f} MB, "
            f"and the limit is {MOST_BYTES / 1e6:,.0f} MB"
        )
    with _reader(path, data_only=True) as values, _reader(path, data_only=False) as formulas:
        yield Workbook(path, values, formulas)


@contextmanager
def _reader(path: Path, data_only: bool) -> Iterator[ExcelReader]:
    with _as_input_error(path):
        reader = ExcelReader(path, read_only=True, data_only=data_only, keep_links=False)
    with closing(reader.archive):
        with _as_input_error(path):
            reader.read()
        yield reader


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # About styles and extensions that openpyxl would lose on saving.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zip, XML or openpyxl code alike
        raise InputError(
            f"{path} is no readable .xlsx workbook; it may be damaged or have a password ({error})"
        ) from error
