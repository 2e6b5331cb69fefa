"""Names that follow a dataset from one version to the next."""

from collections.abc import Iterator, Mapping
from typing import Any

from tailgauge.results import Record
from tailgauge.transport import Transport, segment_of


class Aliases:
    """An alias works wherever a dataset's id does. An append or a revision through it moves it."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def list(self) -> Iterator[Record]:
        """Gives each of this key's aliases, with the id of the dataset that it points at."""
        return self._transport.pages("/v1/aliases", "aliases")

    def point(
        self, alias: str, dataset: str | Mapping[str, Any], *, keep: int | None = None
    ) -> Record:
        """Makes or moves an alias. `keep` is how many of its versions stay, by default all."""
        body = {"dataset": dataset if isinstance(dataset, str) else dataset["id"], "keep": keep}
        return self._transport.read("PUT", _path(alias), json=body)

    def delete(self, alias: str) -> None:
        """Removes the name. Its datasets stay."""
        self._transport.send("DELETE", _path(alias))


def _path(alias: str) -> str:
    return f"/v1/aliases/{segment_of(alias)}"
