"""Run the benchmarks, and print their sections of the pages in docs/benchmarks."""

from __future__ import annotations

import argparse
import re
import warnings
from pathlib import Path

from benchmarks import (
    against_release,
    calibration,
    comparison,
    continuous,
    continuous_noise,
    coverage,
    exact_states,
    fast_sampling,
    faulty_inputs,
    health,
    logger_order,
    many_loops,
    noise,
    pid,
    predictive,
    random_noise,
    regression,
    scaling,
    soundness,
    speed,
    subspace,
    tracking,
    tracking_speed,
)
from benchmarks.effects import backlash, curves, friction, linear, load_steps, outliers, periodic
from benchmarks.feedforward import disturbed_logs, follow, upset
from benchmarks.nonlinear import areas, hunt
from benchmarks.reporting import DOCS, Skipped

PAGES = DOCS / "benchmarks"

SECTIONS = {
    "tracking": tracking.report,
    "tracking_speed": tracking_speed.report,
    "many_loops": many_loops.report,
    "long_logs": many_loops.report_lengths,
    "pid": pid.report,
    "logger_order": logger_order.report,
    "curves": curves.report,
    "friction": friction.report,
    "backlash": backlash.report,
    "periodic": periodic.report,
    "load_steps": load_steps.report,
    "outliers": outliers.report,
    "false_effects": linear.report,
    "upset": upset.report,
    "disturbed_logs": disturbed_logs.report,
    "follow": follow.report,
    "comparison": comparison.report,
    "predictive": predictive.report_tanks,
    "predictive_limits": predictive.report_limits,
    "health": health.report,
    "speed": speed.report,
    "against_release": against_release.report,
    "scaling": scaling.report,
    "regression": regression.report,
    "noise": noise.report,
    "random_noise": random_noise.report,
    "soundness": soundness.report,
    "nonlinear_areas": areas.report,
    "nonlinear_hunt": hunt.report,
    "continuous_noise": continuous_noise.report,
    "fast_sampling": fast_sampling.report,
    "exact_states": exact_states.report,
    "continuous": continuous.report,
    "faulty_inputs": faulty_inputs.report,
    "coverage": coverage.report,
    "calibration": calibration.report,
    "processes": calibration.report_tracking,
    "subspace": subspace.report,
    "logs": subspace.report_logs,
}


def write_section(name: str, text: str, folder: Path = PAGES) -> None:
    """Put `text` between the section's two marks, in whichever page of `folder` has them."""
    opening = f"<!-- {name} -->"
    pages = [page for page in sorted(folder.glob("*.md")) if opening in page.read_text("utf-8")]
    if len(pages) != 1:
        raise LookupError(f"{opening} must stand in one page of {folder}, but is in {len(pages)}.")
    (page,) = pages
    before, after = re.split(f"(?s){opening}.*?<!-- end -->", page.read_text("utf-8"))
    page.write_text(f"{before}{opening}\n{text}\n<!-- end -->{after}", "utf-8")


def main() -> None:
    """Run the sections that were named, or all."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--write", action="store_true", help="also update the pages and the plot")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}")
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    for name in arguments.sections or SECTIONS:
        try:
            if arguments.write and name == "scaling":
                text = scaling.report(PAGES / "scaling.png")
            else:
                text = SECTIONS[name]()
        except Skipped as reason:
            print(f"## {name}\n\nSkipped: {reason}.\n")
            continue
        print(f"## {name}\n\n{text}\n", flush=True)
        if arguments.write:
            write_section(name, text)


if __name__ == "__main__":
    main()
