"""The HTML page beside a forecast. It holds its own data, script and style, and asks the network for nothing."""

from mvforecast.forecasts.page.outlook import Outlook
from mvforecast.forecasts.page.trust import verdict
from mvforecast.forecasts.page.writing import write_page

__all__ = ["Outlook", "verdict", "write_page"]
