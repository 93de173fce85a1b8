"""Add saved files for later releases to open: ``python -m tests.saving.keep_files [folder]``.

Run it after adding a case, or raising the format's version. It never replaces a file: the ones
that are there stand for what users have on their disks.
"""

import json
import sys
from pathlib import Path

from rrstats.base import saving
from tests.saving import cases

FOLDER = Path(__file__).parents[1] / "data" / "saved"


def keep(name, folder):
    results = cases.fit(name)
    tables = {
        "always": cases.answers(results, cases.TABLES),
        "with rows": cases.answers(results, cases.ROW_TABLES),
        "summary": str(results.summary()),
    }
    results.save(folder / f"{name}.pickle")
    results.save(folder / f"{name}.no-rows.pickle", remove_data=True)
    (folder / f"{name}.json").write_text(json.dumps(tables) + "\n")


if __name__ == "__main__":
    folder = FOLDER / (sys.argv[1] if sys.argv[1:] else f"v{saving.VERSION}")
    folder.mkdir(parents=True, exist_ok=True)
    for name in cases.FITS:
        if not (folder / f"{name}.json").exists():
            keep(name, folder)
            print("added", name)
