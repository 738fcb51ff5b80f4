"""The HTML page beside a forecast. It holds its own data, script and style, and asks the network for nothing."""

from mvforecast.planner.forecasts.page.trust import verdict
from mvforecast.planner.forecasts.page.writing import write_page

__all__ = ["verdict", "write_page"]
