"""The commands of an archive engineer."""

import click

from ifms_range.cli import messages
from ifms_range.cli.arguments import EXISTING, FOLDER, Command, force_option, options_argument


@click.command(cls=Command)
@options_argument
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--include-suspect", is_flag=True, help="Deliver suspect passes too.")
@force_option
def deliver(options_path: str, folder: str, include_suspect: bool, force: bool) -> bool:
    """Copy the products into DIR as an indexed archive volume."""
    from ifms_range.options import loading
    from ifms_range.tasks.volume.deliver import deliver

    done = deliver(loading.load(options_path), folder, include_suspect, force)
    found = done.contents
    messages.say(
        f"Wrote a volume of {len(found.passes)} passes, {len(found.rows)} tables, in {folder}"
    )
    messages.section(
        "Left out:", [f"{name}: {why}" for name, why in sorted(found.left_out.items())]
    )
    messages.section("You must still supply:", done.to_supply)
    return True


@click.command(cls=Command)
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=EXISTING)
def verify(paths: tuple[str, ...]) -> bool:
    """Check products, or a volume. A folder stands for its products."""
    from ifms_range.tasks import verify
    from ifms_range.tasks.volume import check

    volumes = [_told(path, list(check.faults(path))) for path in paths if check.is_volume(path)]
    return all([*volumes, *(_told(path, verify.faults(path)) for path in verify.tables_in(paths))])


def _told(path: str, faults: list[str]) -> bool:
    for fault in faults:
        messages.fail(fault)
    messages.say(f"{'FAILED' if faults else 'ok':<6}  {path}")
    return not faults
