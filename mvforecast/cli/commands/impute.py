"""`mvf impute`"""

from mvforecast.planner.forecasts.outputs import check_outputs, deliver_tables, required_output
from mvforecast.runs.overwriting import data_of
from mvforecast.runs.stored import open_for_use


def run(arguments: list[str]) -> None:
    out, arguments = required_output(arguments, "filled.csv")
    folder, plain = open_for_use(arguments)
    check_outputs([out], data_of(plain, folder))

    from mvforecast.planner.forecasts.imputation import impute
    from mvforecast.runs.config import RunConfig

    deliver_tables({out: impute(folder, RunConfig.parse(plain))})
    print(f"Filled table: {out}")
