"""The commands of an archive engineer."""

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import EXISTING, FOLDER, Command, force_option, options_argument
from ifms_range.options import loading
from ifms_range.tasks.verifying.products import Verification
from ifms_range.tasks.volume import check
from ifms_range.tasks.volume.contents import DeliveryRequest
from ifms_range.tasks.volume.deliver import deliver


@click.command(cls=Command)
@options_argument
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--include-suspect", is_flag=True, help="Also those that are suspect or stand out.")
@click.option("--repair", is_flag=True, help="Renew damaged files of the volume; remove no pass.")
@force_option
def deliver_command(
    options_path: str, folder: str, include_suspect: bool, repair: bool, force: bool
) -> bool:
    """Copy the products into DIR as an indexed archive volume."""

    request = DeliveryRequest(options_path, folder, include_suspect, force, repair)
    done = deliver(loading.load(options_path), request)
    found = done.contents
    for warning in found.warnings:
        messages.warn(warning)
    messages.say(
        f"Wrote a volume of {len(found.passes) + len(found.kept)} passes, {len(found.rows)} tables,"
        f" in {folder}"
    )
    for title, reasons in (
        ("Left out:", found.left_out),
        ("Kept as they were delivered before, and perhaps out of date:", found.kept),
        ("Taken out of the volume:", found.removed),
    ):
        messages.section(title, [f"{name}: {why}" for name, why in sorted(reasons.items())])
    messages.section("You must still supply:", done.to_supply)
    return True


@click.command(cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=EXISTING)
def verify(paths: tuple[str, ...]) -> bool:
    """Check products, or a volume. A folder stands for its products."""

    volumes = [_told(path, list(check.faults(path))) for path in paths if check.is_volume(path)]
    tables = [_told(each.path, each.faults) for each in Verification(paths)]
    counts = [f"{len(tables)} tables, of which {tables.count(False)} failed"]
    if volumes:
        counts.append(f"{len(volumes)} volumes, of which {volumes.count(False)} failed")
    messages.say(f"Checked {', and '.join(counts)}.")
    return all(volumes) and all(tables)


def _told(path: str, faults: list[str]) -> bool:
    for fault in faults:
        messages.fail(fault)
    messages.say(f"{'FAILED' if faults else 'ok':<6}  {path}")
    return not faults
