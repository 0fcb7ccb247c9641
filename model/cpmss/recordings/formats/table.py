"""Samples in CSV or other text, as logic analysers, oscilloscopes and spreadsheets save them."""

from __future__ import annotations

import logging
from collections.abc import Iterator

import numpy as np

from ...arrays import Complexes
from ...errors import InputError
from ..recording import Recording
from ..streams import Input
from . import columns as cols
from .text import HEAD_BYTES, Row, find_layout, is_comment, is_number, lines, split

log = logging.getLogger(__name__)


class Table(Recording):
    """A row for each sample, or for each beat of several. Its length is not known beforehand."""

    def __init__(
        self,
        source: Input,
        columns: str | None = None,
        valid: str | None = None,
        radix: str | None = None,
        decimal: str | None = None,
    ) -> None:
        super().__init__(name := source.name, "csv", None)
        self._source, self._layout = source, find_layout(source)
        found = cols.read_columns(self._layout, radix)
        if columns is None:
            chosen = cols.choose_iq(found, name)
        else:
            chosen = [cols.find(found, wanted, name) for wanted in columns.split(",")]
        self._whole = all(column.is_complex for column in chosen)
        if not self._whole and (len(chosen) % 2 or any(column.is_complex for column in chosen)):
            raise InputError(
                "--columns takes I then Q, for each sample of a row, or complex columns"
            )
        if valid is None:
            self._flags = cols.choose_valid(found, chosen[0], name)
        else:
            wanted = [] if valid.strip().lower() == "none" else valid.split(",")
            self._flags = [cols.find(found, flag, name) for flag in wanted]
        chosen = cols.settle_buses(chosen, found, name)
        mark = cols.decimal_mark(chosen, decimal, name)
        self._parsers = [(column.place, column.parser(mark)) for column in chosen]
        if line := self._layout.doubtful:
            self.warn(f"line {line} of {name} was taken as a heading, but may be a damaged sample")
        if self._flags:
            log.info("Taking the rows of %s with 1 in column %s", name, cols.listed(self._flags))
        elif rate := cols.sample_rate(self._layout, found):
            self.sample_rate = rate * len(chosen) / (1 if self._whole else 2)
        if chosen[0].offset_binary:
            self.warn(
                f"{name} was read as offset binary, which fits it better than two's complement"
            )

    def _blocks(self, offset: int) -> Iterator[Complexes]:
        for values in self._values():
            block = (
                np.array(values, complex) if self._whole else np.array(values, float).view(complex)
            )
            if block.size > offset:
                yield block[offset:]
            offset = max(0, offset - block.size)

    def _values(self) -> Iterator[list[complex]]:
        """The chosen cells of each chunk. Other text may follow the rows, but not part them."""
        self._source.seek(0)
        layout, number, stray = self._layout, 0, None
        for chunk in lines(iter(lambda: self._source.read(HEAD_BYTES), b""), self.name):
            values: list[complex] = []
            for line in chunk:
                number += 1
                row = split(line, layout.separator)
                if number <= layout.first or not row or is_comment(line):
                    continue
                try:
                    values += self._parse(row)
                except (ValueError, IndexError):
                    stray = stray or f"line {number} of {self.name}, {line!a:.80},"
                    continue
                if stray:
                    raise InputError(f"{stray} is not a row of samples; mend or remove it")
            yield values
        if stray:
            self.warn(f"{stray} is not a row of samples, so the table was taken to end there")

    def _parse(self, row: Row) -> list[complex]:
        # A row of totals has a word in its first column, and a decimal comma splits a cell.
        if len(row) > self._layout.width or not is_number(row[self._layout.filled[0]]):
            raise ValueError
        if not all(int(row[flag.place]) for flag in self._flags):
            return []
        return [parse(row[place]) for place, parse in self._parsers]
