"""The latest news from each running chain, for the terminal and whatever else watches."""

from typing import Any

import numpy as np

from pipeline.chains.plan import leg_at
from pipeline.chains.trace import Trace
from pipeline.output.progress import ChainProgress
from pipeline.run.ledger import Ledger


class Monitor:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._news: dict[str, dict[str, Any]] = {}

    def hear(self, news: dict[str, Any]) -> None:
        self._news[news["name"]] = news

    def progress(self) -> list[ChainProgress]:
        return [self._progress_of(name, news) for name, news in self._news.copy().items()]

    def _progress_of(self, name: str, news: dict[str, Any]) -> ChainProgress:
        legs, start, row = self.ledger.legs(name), self.ledger.start, Trace(np.array(news["row"]))
        leg, _ = leg_at(legs, news["draws"] - 1)
        left = sum(leg.draws for leg in legs) - news["draws"]
        spread = np.sqrt(start.information.diagonal())
        return ChainProgress(
            name,
            leg.phase,
            done=max(1 - left / legs[-1].draws, 0.0),
            rate=news["rate"],
            acceptance=float(row.extra("acceptance_rate")),
            distance=float(abs(row.dz[start.estimated] / spread).max()),
            seconds_left=left * legs[-1].interval / news["rate"],
        )
