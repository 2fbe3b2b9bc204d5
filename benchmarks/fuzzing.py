"""Mutate tables and dates at random, and report whatever fails other than as an `InputError`.

    python benchmarks/fuzzing.py [SECONDS] [SEED] [MORE_SAMPLES ...]

Each kind of failure is printed once, and its input is saved in a temporary folder.
"""

import random
import re
import sys
import tempfile
import time
import traceback
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import published
import reading

from evgrid import InputError
from evgrid.ingest.screening.review import Review

SLOW_SECONDS = 5
SCRAPS = """
    " "" , ; | # - . : / % ( [ { T Z 0 -1 -99 999.9 1e999 24:00 00 2901 0001 ١٢ ² é Ip Acum A
    1980/81 2001-02-30 31/12/99 +14:99 date year station id lon flag minute hour tz_cd mm/h revision
""".split()
SCRAPS += ["\t", "\n", "\n\n", " ", "", "\x00", "9" * 25]
SPELLINGS = ["%F %T", "%F %T", "%d/%m/%Y %H:%M", "%Y%m%d%H%M", "%d-%b-%Y %I:%M %p", "%FT%TZ", "%F"]
MEANINGS = ["step", "absent", "values"]
SETTINGS = {
    "units": ["mm", "mm", "in", "mm/h", "0.1 mm", "m", "ppm"],
    "variable": ["rain", "RH", "precipitation", "value", "Rain_mm_Tot", "RR1", "RS", "RD"],
    "step": ["1d", "1h", "10min"],
    "absent": ["dry", "missing"],
    "values": ["total", "running-total", "mean", "maximum"],
    "columns": ["date,rain", "year,month,day,hour,value", "station,date,value"],
    "time_column": ["date", "year,month", "Date,Time"],
    "station_column": ["station", "STN"],
    "select": [{"station": "007"}, {"flag": ["", "Y"]}],
    "date_format": ["%d/%m/%Y", "%m/%d/%y %I:%M:%S %p", "%Y%j"],
    "timezone": ["Europe/Madrid"],
    "missing": [[], [-99]],
}


def samples(paths: list[str]) -> list[str]:
    makers = [f for name, f in vars(published).items() if name.islower() and name[0] != "_"]
    texts = [maker() for maker in makers if callable(maker)] + [reading.LONG]
    texts += [Path(path).read_text(errors="replace") for path in paths]
    return [text if text[0] in "[{" else "\n".join(text.split("\n")[:200]) for text in texts]


def mutated(text: str, chance: random.Random) -> str:
    lines = text.split("\n")[: chance.choice([2, 3, 5, 12, 60, 300, 300, 300])]
    for _ in range(chance.choice([0, 1, 1, 2, 3, 8])):
        at = chance.randrange(min(len(lines), chance.choice([2, 12, 300])))
        kind = chance.random()
        if kind < 0.7:
            words = re.split(r"([,;\t /:-])", lines[at])
            words[chance.randrange(len(words))] = chance.choice(SCRAPS)
            lines[at] = "".join(words)
        elif kind < 0.85:
            lines.insert(at, chance.choice(lines))
        else:
            lines[at] = lines[at][: chance.randrange(len(lines[at]) + 1)]
    return "\n".join(lines)


def irregular(chance: random.Random) -> str:
    """Write a few readings of two stations, at odd times and in any spelling of the date."""
    spelling = chance.choice(SPELLINGS)
    rows = ["station,date,rain_mm,flag"]
    for station in "ab":
        gaps = chance.sample(
            [0, 1, 60, 600, 3600, 3601, 21600, 86400, 604800, 2678400, 31622400], 2
        )
        when, total = datetime(2001, 1, 1), 0.0
        for _ in range(chance.choice([1, 2, 3, 40, 100])):
            when += timedelta(seconds=chance.choices(gaps, [9, 1])[0])
            total += (rain := chance.choice([0, 0, 0.2, 0.2, 3]))
            value = chance.choices([rain if len(spelling) % 2 else total, "", -99], [20, 1, 1])[0]
            rows.append(f"{station},{when:{spelling}},{value},{'Acum' * (chance.random() < 0.02)}")
    return "\n".join(rows)


def main() -> None:
    seconds = int(sys.argv[1]) if sys.argv[1:] else 300
    chance = random.Random(int(sys.argv[2]) if sys.argv[2:] else 0)
    fresh, read = [(text, {}) for text in samples(sys.argv[3:])], []
    folder, outcomes = Path(tempfile.mkdtemp()), Counter[str]()
    end = time.monotonic() + seconds
    while (began := time.monotonic()) < end:
        # Most inputs are refused early, so those that were read are mutated further.
        text, earlier = chance.choice(chance.choice([fresh, read or fresh]))
        text, earlier = (irregular(chance), {}) if chance.random() < 0.4 else (text, earlier)
        text = mutated(text, chance) if chance.random() < 0.6 else text
        path = reading.write(folder / "gauge.csv", text)
        keys = chance.sample(chance.choice([[*SETTINGS], MEANINGS]), chance.randrange(3))
        settings = {"units": "mm"} | earlier | {key: chance.choice(SETTINGS[key]) for key in keys}
        try:
            Review.of(reading.network_of(path, **settings)).notes(dropped=False)
            outcome = "read"
            if text.count("\n") > 40 and len(settings) < 4:
                read.append((text, settings))
        except InputError:
            outcome = "refused"
        except Exception as error:
            ours = [f for f in traceback.extract_tb(error.__traceback__) if "evgrid" in f.filename]
            outcome = f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
        outcome = "slow" if time.monotonic() - began > SLOW_SECONDS else outcome
        if outcome not in ("read", "refused", *outcomes):
            print(outcome, path.rename(folder / f"{outcomes.total()}.csv"), settings, flush=True)
        outcomes[outcome] += 1
    print(dict(outcomes))


if __name__ == "__main__":
    main()
