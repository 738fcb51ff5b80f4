"""`mvf impute`"""

from mvforecast.forecasts.outputs import check_outputs, required_output
from mvforecast.runs.stored import open_for_use


def run(arguments: list[str]) -> None:
    out, arguments = required_output(arguments, "filled.csv")
    folder, plain = open_for_use(arguments)
    check_outputs([out], plain, folder)

    from mvforecast.forecasts.trained import impute
    from mvforecast.runs.config import RunConfig
    from mvforecast.sources.files import write_table

    write_table(impute(folder, RunConfig.parse(plain)), out)
    print(f"Filled table: {out}")
