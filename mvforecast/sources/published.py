"""What is known of the published data sets, whatever a config says."""

from typing import NamedTuple

_AUTHORS = "https://raw.githubusercontent.com/mbohlkeschneider/gluon-ts/442bd4ffffa4a0fcf9ae7aa25db9632fbe58a7ea"
_GLUONTS = "https://github.com/awslabs/gluonts/raw/b89f203595183340651411a41eeb0ee60570a4d9"
_ETT = "https://raw.githubusercontent.com/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07"
_LSTNET = "https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data"

# The values of `data.kind` that are downloaded from a `data.url`.
PUBLISHED_KINDS = ("archive", "long_horizon")
ADDRESSES = frozenset(
    {
        f"{_AUTHORS}/datasets/exchange_rate_nips.tar.gz",
        f"{_AUTHORS}/datasets/solar_nips.tar.gz",
        f"{_AUTHORS}/datasets/electricity_nips.tar.gz",
        f"{_AUTHORS}/datasets/traffic_nips.tar.gz",
        f"{_AUTHORS}/datasets/taxi_30min.tar.gz",
        f"{_GLUONTS}/datasets/wiki2000_nips.tar.gz",
        *(f"{_ETT}/ETT-small/ETT{name}.csv" for name in ("h1", "h2", "m1", "m2")),
        f"{_LSTNET}/7f402f185cc2435b5e66aed13a3b560ed142e023/exchange_rate/exchange_rate.txt.gz",
    }
)


class Contents(NamedTuple):
    """The SHA-256 of an archive's training file and of its test file.

    `fingerprint` is that of their `Split`. It is known for the sets that have been read, and identifies a copy that
    GluonTS has written anew.
    """

    train: str
    test: str
    fingerprint: str | None = None


# By the git blob id of the archive, which is a config's `data.checksum`.
CONTENTS = {
    # Exchange
    "3f2526f75287838b05867d8cdb0065308a6b3612": Contents(
        train="113cf0dd5663117cce7c9ae8e2487fe1c53360a8f8a744c5176ddcec85a91d77",
        test="1fd6108c57d325e503a989257b8841f2e83cea0558efdc768d8c95ac185a7abc",
        fingerprint="29e73d097aefbd2d",
    ),
    # Solar
    "a05eafa466c1ccaf5b8374c2d327da39d50283cd": Contents(
        train="039f3d191e8abcef96d12d4516f24547f51452f51549235942af85bd0c508a82",
        test="e11c387c56522bd22d2c83a7573286fba7810ddaecc0474b5be0568f501e3929",
        fingerprint="1789f266de478709",
    ),
    # Electricity
    "3a6e7e0aed5e938b9c7da73296ca4b7e0ab1a499": Contents(
        train="5bbfd427ce8c8a94729c40038a77f860cf7624b25650c7a5b92a78261f222bd1",
        test="2cdcdd84b6ea7bb459ce0f4c9bd908afea13a2f1df5331f26f1d22283bc3de53",
    ),
    # Traffic
    "3c3f885c3268592f8845de264d5471db83f4bd7b": Contents(
        train="4b2a7e5242b9f7e0a9e61381128a0408e9b6ac15142fe52333c25d5956be95b0",
        test="462731894f18a1435c72ad3571604231346de16128f65af2e5b471a05c9b405f",
    ),
    # Taxi
    "86c55514306de3daa17a32dc5d64e76a15dc998e": Contents(
        train="9a15f2167703ffb138c7083208fe30aeb371fa6aa64651eee050f34784f21ee3",
        test="2a1dfc7a9f30f1c6eb3310807523ddf77e749ca020209ae5219c798e8944be03",
    ),
}
