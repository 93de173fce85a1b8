"""Run the simulations, and write docs/validation.md."""

import argparse
import sys
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

from validation import page
from validation.sections import SECTIONS, path
from validation.study import Study

HERE = Path(__file__).parent


def run(study: Study, most: int | None, destination: Path) -> None:
    study.run(most).save(destination)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"simulate only these, of {', '.join(SECTIONS)}")
    add("--resume", action="store_true", help="simulate only what has no kept results")
    add("--jobs", type=int, default=-1, help="processes; by default, one for each core")
    add("--replicates", type=int, help="at most this many, for a trial; needs --results")
    add("--results", type=Path, help="keep the results, and write the page, in this folder")
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    if options.replicates is not None and options.results is None:
        parser.error("--replicates needs --results, so that a trial does not replace the real run")
    folder = options.results or HERE / "results"
    destination = (options.results or HERE.parent / "docs") / "validation.md"

    kept = {
        path(folder, section, study): (section, study)
        for section, studies in SECTIONS.items()
        for study in studies()
    }
    tasks = [
        delayed(run)(study, options.replicates, file)
        for file, (section, study) in kept.items()
        if section in (options.sections or SECTIONS) and not (options.resume and file.exists())
    ]
    # Each study has one process to itself, so that its processor time is known.
    running = Parallel(options.jobs, return_as="generator", batch_size=1)(tasks)
    for _ in tqdm(running, total=len(tasks), unit="study", disable=None):
        pass
    if lacking := sorted({section for file, (section, _) in kept.items() if not file.exists()}):
        print(f"The page awaits {', '.join(lacking)}. Run with --resume.", file=sys.stderr)
        return
    text, contradicted = page.render(folder)
    destination.write_text(text, "utf-8")
    print(f"Wrote {destination}")
    if contradicted and options.replicates is None:
        sys.exit("The results contradict these claims:\n" + "\n".join(contradicted))


if __name__ == "__main__":
    main()
