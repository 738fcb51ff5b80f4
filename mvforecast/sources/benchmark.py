"""The papers' data sets, with their published windows."""

from dataclasses import replace

from pydantic import PositiveInt

from mvforecast.data.panel import Panel
from mvforecast.data.split import Split
from mvforecast.sources.archives import Archive, load_archive
from mvforecast.sources.base import Source
from mvforecast.sources.reading import Reading


class PublishedData(Source):
    """A data set that is downloaded from `url`. The checksum is git's blob id of that file."""

    url: str
    checksum: str | None
    freq: str

    def reading(self, quiet: bool = False) -> Reading:
        return Reading(self.panel(), None, {"source": self.name})


class Benchmark(PublishedData):
    series: PositiveInt
    published_windows: tuple[PositiveInt, PositiveInt]

    def _published(self) -> Split:
        return load_archive(Archive(self.url, self.checksum, self.freq, self.series, *self.published_windows))

    def panel(self) -> Panel:
        return self._published().panel

    def test_split(self, panel: Panel | None = None) -> Split:
        published = self._published()
        if self.windows == self.published_windows[1] and (self.stride or self.ranges):
            return self._filled(published)
        if (self.horizon, self.windows) == self.published_windows:
            return published
        split = super().test_split(published.panel)
        apart = published.train.index[-1] < published.panel.index[0]
        return replace(split, train=published.train) if apart and not self.ranges else split

    def _filled(self, published: Split) -> Split:
        """With a stride or ranges, the published number of windows gives way to as many as the test range holds."""
        source, panel = self.model_copy(update={"windows": None}), published.panel
        if self.ranges:
            return Source.test_split(source, panel)
        return replace(source.split_of(panel, range(published.origins[0], len(panel)), "test"), train=published.train)
