"""Which ionosphere files serve a pass."""

from ifms_range import timescale
from ifms_range.records.files import DailyFile
from ifms_range.records.prediction import Reach
from ifms_range.selection.daily_files import DailyFiles

# For each value of the option, best first. "fitted" is Klobuchar's model fitted to IONEX maps.
ORDER = {
    "auto": ("gtex", "ionex", "klobuchar"),
    "klobuchar": ("klobuchar", "fitted"),
    "ionex": ("ionex",),
    "gtex": ("gtex",),
    "none": (),
}


def files_for(source: str, daily_files: DailyFiles, reach: Reach) -> list[DailyFile]:
    """In order of day, and within a day the best first."""
    days = timescale.days_between(reach.start_s, reach.end_s)
    kind = "ionex" if source == "fitted" else source
    files = []
    for day in days:
        on_day = daily_files.on(day, kind)
        # Receivers' files may each be declined or empty, so all of those are kept in reserve.
        is_receiver = kind == "gtex" or (on_day and on_day[0].grade == "broadcast")
        files += on_day if is_receiver else on_day[:1]
    if source == "ionex" and files and files[0].span and files[-1].span:
        # After a file's last map but one, the next day's first map takes part. Older files run
        # from 01:00 to 23:00, and need the previous day's last map too.
        last = files[-1].span
        ends_at_midnight = last.last_s + 60 > timescale.midnight_s(days[-1] + 1)
        alone_until_s = last.last_s - last.step_s if ends_at_midnight else last.last_s
        if reach.end_s > alone_until_s and days[-1] in files[-1].days:
            files += daily_files.on(days[-1] + 1, kind)[:1]
        if reach.start_s < files[0].span.first_s and days[0] in files[0].days:
            files = daily_files.on(days[0] - 1, kind)[:1] + files
    return list(dict.fromkeys(files))
