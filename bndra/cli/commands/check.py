from itertools import groupby

from bndra.cli import options
from bndra.cli.output import Format, printable, show, show_warnings


def command(
    files: options.Files,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
) -> None:
    """Validate a model and its tables, and say what was understood."""
    from bndra.studies.overview import overview

    result = overview(options.load(files, settings, deviates=deviates))
    if form is not Format.table:
        show(result, form)
        return
    for topic, group in groupby(result.rows(), lambda row: row["topic"]):
        lines = [": ".join(str(x) for x in (row["item"], row["value"]) if x is not None) for row in group]
        if len(lines) > 13:
            lines[12:] = [f"and {len(lines) - 12:,} more, which --format json lists"]
        for place, line in enumerate(lines if topic != "tables" else ()):
            print(f"{'' if place else topic:22}{printable(line)}")
    for table in result.tables_read:
        print("", *map(printable, str(table).split("\n")), sep="\n")
    print(flush=True)
    show_warnings(result.warnings)
    count = len(result.warnings)
    print(f"The model is valid, with {count or 'no'} warning{'s' * (count != 1)}.")
