"""What the five paper_*.py scripts share. The CSV files hold tables as the papers print them."""

import argparse
from pathlib import Path

import pandas as pd


def wants_full(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help="every setting, at the paper's size")
    return parser.parse_args().full


def printed(name):
    return pd.read_csv(Path(__file__).with_name(f"{name}.csv"))


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.7g}'.format, na_rep='-')}", flush=True)


def side_by_side(title, rows):
    """`rows` holds (published, computed) or (published, computed, Monte Carlo error) by name."""
    columns = "published", "computed", "mc_se"
    table = pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows.values()], [*rows])
    show(title, table)


def figure(rows=1, columns=1):
    from matplotlib.figure import Figure

    size = (1.2 + 4.2 * columns, 0.4 + 3.4 * rows)
    return Figure(figsize=size, layout="constrained").subplots(rows, columns)


def save(ax, name):
    path = Path("output", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    ax.figure.savefig(path, dpi=110)
    print(f"\nWrote {path}")
