"""`mvf reproduce`"""

from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches

from mvforecast.cli.console import print_table, say
from mvforecast.cli.grid_endings import exit_status, interrupted
from mvforecast.config.overrides import key_of, take
from mvforecast.errors import InputError
from mvforecast.grids.jobs import Job
from mvforecast.grids.reproduction import Reproduction
from mvforecast.grids.survey import Survey
from mvforecast.reports.tables import Table

# Keys of `mvf train` that the table settles, and what to use in their place.
INSTEAD = {
    "model": "only.model=[...]",
    "data": "only.data=[...]",
    "seed": "seeds=[...]",
    "run_dir": "out=DIR",
    "resume": "the same out=DIR as before",
    "-m": "hydra/launcher=joblib to run cells side by side",
}
OWN_KEYS = ("table", "out", "dry_run", "seeds", "only.data", "only.model", "only.horizon", "score", "against")


def run(arguments: list[str]) -> int:
    _check_keys(arguments)
    dry_run, arguments = take(arguments, "dry_run")
    if dry_run not in (None, "True", "False"):
        raise InputError(f"dry_run={dry_run} is not valid: it should be true or false.")
    reproduction = Reproduction.of(arguments)
    if dry_run == "True":
        _describe(reproduction.table, reproduction.jobs)
        return 0
    try:
        outcomes = reproduction.run()
    except KeyboardInterrupt:
        return interrupted("out", reproduction.out)
    status = exit_status(reproduction.jobs, outcomes)
    if report := reproduction.report():
        print(report.text)
    return status


def _check_keys(arguments: Sequence[str]) -> None:
    for key in map(key_of, arguments):
        if key in INSTEAD:
            raise InputError(f"mvf reproduce takes no '{key}'. Use {INSTEAD[key]}.")
        if key not in OWN_KEYS and (close := get_close_matches(key, OWN_KEYS, n=1, cutoff=0.75)):
            raise InputError(f"Unknown key '{key}'. Did you mean '{close[0]}'?")


def _describe(table: Table, jobs: Sequence[Job]) -> None:
    survey = Survey(download=False)
    states = [survey.state(job) for job in jobs]
    say(table.title)
    print_table(
        ["row", "column", "seed", "state", "folder"],
        ([job.row, job.column, str(job.config.seed), state, job.name] for job, state in zip(jobs, states, strict=True)),
        numbers=False,
    )
    print(f"{len(jobs)} runs: " + ", ".join(f"{count} {state}" for state, count in Counter(states).items()))
    lacking = [job for job, state in zip(jobs, states, strict=True) if state == "no data"]
    for line in dict.fromkeys(f"Missing data: {job.config.data.label}. {survey.data(job)}" for job in lacking):
        say(line)
