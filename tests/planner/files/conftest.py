import pytest

from mvforecast import InputError
from mvforecast.planner.files import ReadOptions, read
from tests.planner.files.random_files import USUAL_KEYS


@pytest.fixture
def load(tmp_path):
    """Read text, bytes, a path or a DataFrame with the given `data.*` keys."""

    def load(source, **keys):
        if isinstance(source, str | bytes):
            path = tmp_path / "data"
            path.write_bytes(source.encode() if isinstance(source, str) else source)
            source = path
        return read(source, ReadOptions.parse(keys, "data"))

    return load


@pytest.fixture
def usual(load):
    """Like `load`, with the keys as the commands have them."""
    return lambda source, **keys: load(source, **USUAL_KEYS | keys)


@pytest.fixture
def refusal(load):
    """The message with which a source is refused."""

    def refusal(source, **keys):
        with pytest.raises(InputError) as error:
            load(source, **keys)
        return str(error.value)

    return refusal
