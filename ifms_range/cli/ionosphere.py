"""The commands that make files of the ionosphere."""

from datetime import date

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import EXISTING, Command, force_option, parse_date
from ifms_range.tasks.fit_klobuchar import fit_klobuchar
from ifms_range.tasks.forecast_tec import forecast_tec


@click.command("fit-klobuchar", cls=Command)
@click.argument("ionex", type=click.Path(exists=True, dir_okay=False))
@click.option("--output", metavar="FILE", help="By default CGIMddd0.yyN, in the current folder.")
@force_option
def fit_klobuchar_command(ionex: str, output: str | None, force: bool) -> bool:
    """Fit Klobuchar's model to TEC maps; write a CGIM file."""

    fit = fit_klobuchar(ionex, output, force)
    for name, values in (("alpha", fit.coefficients[:4]), ("beta", fit.coefficients[4:])):
        messages.say(f"{name:<5}" + "".join(f"{value:13.4E}" for value in values))
    messages.say(f"RMS of the fit: {fit.rms_tecu:.3f} TECU")
    messages.say(f"Wrote {fit.path}")
    return True


@click.command("forecast-tec", cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=EXISTING)
@click.option(
    "--day", metavar="DATE", required=True, callback=parse_date, help="The day to predict."
)
@click.option("--output", metavar="FILE", help="By default ifpgddd0.yyi, in the current folder.")
@force_option
def forecast_tec_command(
    paths: tuple[str, ...], day: date, output: str | None, force: bool
) -> bool:
    """Predict a day's TEC maps from other days'; write IONEX."""

    forecast = forecast_tec(paths, day, output, force)
    for error in forecast.passed_over:
        messages.warn(error)
    for line in (*forecast.about, f"Wrote {forecast.path}"):
        messages.say(line)
    return True
