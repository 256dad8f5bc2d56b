"""Tables of known numbers, written in a random layout and locale."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

# delimiter, decimal mark, thousands mark
LOCALES = [
    *[(",", ".", "")] * 3,
    (", ", ".", ""),
    (",", ".", ","),
    (",", ",", ""),
    (";", ",", ""),
    (";", ",", "."),
    (";", ",", "\u202f"),
    (";", ".", "'"),
    ("\t", ".", ""),
    ("\t", ",", " "),
    (" ", ".", ""),
    ("   ", ",", ""),
    ("|", ".", ""),
]
# centre, spread, decimals
READINGS = [(550, 120, 0), (2000, 400, 0), (0, 3, 4), (6, 1.5, 2), (100, 4, 3), (2e6, 9e5, 1)]
READINGS += [(0, 900, 0), (30, 8, 0), (1500, 700, 2)]


def with_gaps(data, random):
    """A few cells, a whole row, and the ends, where they look most like a heading or a total."""
    data = np.where(random.random(data.shape) < random.choice([0, 0.02, 0.1]), np.nan, data)
    for place in [(0, 0), (-1, -1), random.integers(1, len(data) - 1)]:
        if random.random() < 0.2:
            data[place] = np.nan
    return data


def pandas_table(seed):
    """As `random_table`, written with pandas's defaults or the options that are usual."""
    random = np.random.default_rng(seed)
    centre, spread, decimals = READINGS[random.integers(len(READINGS))]
    m, count = random.choice([24, 60]), random.choice([1, 1, 2, 3, 9])
    data = (centre + spread * random.standard_normal((m, count))).round(decimals)
    frame = pd.DataFrame(data := with_gaps(data, random))
    frame = frame if decimals else frame.astype("Int64")
    frame.columns = [f"shot{k}" for k in frame] if random.random() < 0.3 else frame.columns
    frame.index = [
        frame.index,
        frame.index,
        1800 - np.cumsum(random.uniform(1, 2, m)).round(3),
        pd.date_range("2026-03-01", periods=m, freq="s"),
    ][random.integers(4)]
    frame = frame.T if random.random() < 0.15 else frame
    index, header = (bool(choice) for choice in random.random(2) < 0.7)
    return frame.to_csv(index=index, header=header).encode(), data


def random_table(seed, awkward=False):
    """The file's bytes, and its data as (readings, vectors). `awkward` adds gaps and a spectrum."""
    random = np.random.default_rng(seed)

    def pick(choices):
        return choices[random.integers(len(choices))]

    def chance(probability):
        return random.random() < probability

    delimiter, mark, thousands = pick(LOCALES)
    centre, spread, decimals = pick(READINGS)
    m, count = pick([24, 60, 160]), pick([1, 1, 2, 3, 5])
    data = (centre + spread * random.standard_normal((m, count))).round(decimals)
    if chance(0.08):
        data, decimals = (data > centre).astype(float), 0
    if thousands == "." and not decimals:
        data[1] = 987  # or nothing would tell 1.234 from a decimal
    padded = decimals == 0 and not thousands and data.min() >= 0 and chance(0.2)

    if awkward:
        data, gap = with_gaps(data, random), pick(["", "", "NaN", "#N/A", "NA"])
        gap = gap or "nan" * delimiter.isspace() * (delimiter != "\t")

    def spell(value, places=decimals):
        if np.isnan(value):
            return gap
        text = f"{value:,.{places}f}".translate(str.maketrans({",": thousands, ".": mark}))
        return text.zfill(5) if padded and not places else text

    columns = [[f"shot{k + 1}", *map(spell, vector)] for k, vector in enumerate(data.T)]
    footer = chance(0.2) and pick([("Total", np.nansum), ("Mean", np.nanmean)])
    for column, vector in zip(columns, data.T, strict=True):
        column += [spell(footer[1](vector), decimals + 2 * (footer[0] == "Mean"))] if footer else []
    header = pick([None, "names", "names", "wavelengths"])
    if header == "wavelengths":
        for k, column in enumerate(columns):
            column[0] = str(450 + 50 * k)

    times = np.cumsum(random.uniform(0.01, 0.09, m))
    start, first = datetime(2026, 3, 1, 9), pick([0, 1])
    dates = pick(["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S", "%H:%M:%S", "%m/%d/%Y"])
    beside = {
        "index": [str(first + i) for i in range(m)],
        "label": [pick(["mask_{}", "p{}"]).format(i) for i in range(m)],
        "time_s": [spell(t, 4) for t in times],
        "date": [f"{start + timedelta(minutes=t):{dates}}" for t in times],
    }
    if awkward:
        beside["shift"] = [spell(1800 - 100 * t, 2) for t in times]
    for name, cells in beside.items():
        if chance(0.25):
            place = pick([0, 0, 0, len(columns), random.integers(len(columns) + 1)])
            below = [footer[0] if place == 0 or delimiter.isspace() else ""] if footer else []
            columns.insert(place, [name, *cells, *below])
    rows = [list(row) for row in zip(*columns, strict=True)][0 if header else 1 :]
    if chance(0.15):
        rows = [list(row) for row in zip(*rows, strict=True)]

    quote_all, end = chance(0.1), delimiter if chance(0.1) else ""
    lines = [
        delimiter.join(f'"{c}"' if quote_all or delimiter[0] in c else c for c in row) + end
        for row in rows
    ]
    lines = pick([[], [], [], ["Bench run, 1 March", ""], ["# gain 5"], ["Messung µV"]]) + lines
    lines += pick([[], [], [""], ["end of file"]])
    text = pick(["\n", "\r\n"]).join(lines)
    return text.encode(pick(["utf-8", "utf-8", "utf-8-sig", "utf-16"])), data
