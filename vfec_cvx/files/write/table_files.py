"""A table as a file, in the form that the file's name says."""

from os import PathLike

from vfec_cvx.files.write.files import check_writable, csv_text, stamped, write_file
from vfec_cvx.files.write.latex import latex
from vfec_cvx.files.write.tables import Table


def write_table(path: str | PathLike[str], table: Table, command: str = "show") -> None:
    """Write LaTeX, stamped for `command`, to a `.tex` file; and CSV with every digit to another."""
    if check_writable(path).suffix.lower() == ".tex":
        write_file(path, stamped(latex([table]), command))
        return
    text = csv_text([table.headers, *table.rows])
    # Without a byte-order mark, Excel garbles text that is not ASCII.
    write_file(path, text if text.isascii() else "\ufeff" + text)
