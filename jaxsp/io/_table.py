"""The game in a table's rows, whether they come from text or from a spreadsheet."""

from jaxsp._base import inputs
from jaxsp.io._containers import as_game
from jaxsp.io._source import Options, Source
from jaxsp.io._table_labels import LABELS, lay_out
from jaxsp.io._table_numbers import may_be_pairs, numbers, perhaps_thousands
from jaxsp.io._table_row import Row


def as_labelled_game(rows: list[Row], options: Options) -> Source:
    """The payoffs and the strategies' names. No row is blank."""
    decimal = inputs.choice(options.decimal, "decimal", (None, ".", ","))
    labels = inputs.choice(options.labels, "labels", (None, *LABELS))
    body, row_names, column_names, notes = lay_out(rows, labels)
    game = as_game(numbers(body, decimal))
    if decimal is None and may_be_pairs(body):
        notes.append(
            f"cells such as {body[0].first!r} were read as decimals. If they are two players' "
            "payoffs, keep only the row player's; if not, say so with --decimal , (in Python, "
            "decimal=)"
        )
    if decimal is None and (cell := perhaps_thousands(body)):
        also = " and --delimiter ," * (body[0].delimiter == ",")  # Else a comma parts no cells.
        notes.append(
            f"the point in cells such as {cell!r} was read as a decimal one. If it parts "
            f"thousands, give --decimal ,{also} (in Python, decimal=); if not, --decimal ."
        )
    return game._replace(row_names=row_names, variable_names=column_names).noting(*notes)
