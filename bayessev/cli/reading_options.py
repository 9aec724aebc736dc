"""The flags that say how to read a data file, which `fit` and `init` share."""

from typing import Annotated, Any

import typer


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


Levels = Annotated[
    str | None, option("LIST", "Least to most severe, as in O,C,B,A,K, or a preset such as nhtsa.")
]
Encoding = Annotated[str | None, option("NAME", "The file's text encoding, if it is ambiguous.")]
Delimiter = Annotated[str | None, option("CHAR", "What separates the file's columns.")]
Decimal = Annotated[str | None, option("CHAR", "The file's decimal mark.")]
HeaderRow = Annotated[int | None, option("N", "The row that holds the column names.")]
Sheet = Annotated[str | None, option("NAME", "The sheet of a workbook.")]
Member = Annotated[str | None, option("NAME", "The file inside a zip archive.")]
Missing = Annotated[list[str] | None, option("VALUE", "A value that means unknown. Repeatable.")]
