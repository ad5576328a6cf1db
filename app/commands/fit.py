"""Fit laws to failure or repair records by maximum likelihood, and rank them by AIC.

examples:
  relc fit fans.csv --time Hours --event Failed -o fans.png
  relc fit orders.xlsx --start Stopped --end Restored --law lognormal
  relc fit fleet.csv --time Age --entry "Age at start" --event Mode --ended Seal --where Site=North
  relc fit inspections.csv --low "Last good" --high "Found failed" --law weibull --fix shape=2
"""

from argparse import ArgumentParser, Namespace

from relc.commands.common import add_json_option, add_level_option, check_output, print_result
from relc.dsl.records.options import OPTIONS, REPEATABLE, Reading
from relc.dsl.source import as_typed
from relc.render.charts import PLOT_FORMATS
from relc.results.fits import fit_records, fitted_call
from relc.runtime.fitting.likelihood import fittable_families


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="DATA", help="the records, as .csv, .tsv or .xlsx")
    for key, (placeholder, meaning) in OPTIONS.items():
        flag = f"--{key.replace('_', '-')}"
        parser.add_argument(flag, metavar=placeholder, action="append", default=[], type=as_typed, help=meaning)
    laws = f"only this law, of {', '.join(fittable_families())}; repeat it for more"
    parser.add_argument("--law", metavar="NAME", action="append", default=[], type=as_typed, help=laws)
    add_level_option(parser)
    parser.add_argument("-o", "--output", metavar="OUT", help="draw a probability plot, as .png, .svg or .pdf")
    add_json_option(parser)


def run(options: Namespace) -> int:
    check_output(options, PLOT_FORMATS)
    given = {key: getattr(options, key)[0 if key in REPEATABLE else -1 :] for key in OPTIONS}
    reading = Reading(((key, value) for key, values in given.items() for value in values), is_command=True)
    fits = fit_records(options.file, reading, options.law, options.level)
    if options.output:
        fits.save(options.output)
    print_result(fits, fits._json if options.json else None)
    if not options.json:
        print("", *fits._remarks(), "Paste one of these into a model. The second keeps the uncertainty.\n", sep="\n")
        print(f"clock g ~ {fits[0]}\nclock g ~ {fitted_call(fits, as_typed(options.file), reading)}")
    return 0
