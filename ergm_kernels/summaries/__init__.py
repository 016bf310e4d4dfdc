"""Summaries of a network, for describing it and for goodness of fit. See docs/summaries.md."""

from ergm_kernels.summaries.result import Row, Summaries, Uncertainty
from ergm_kernels.summaries.summarise import summarise

__all__ = ["Row", "Summaries", "Uncertainty", "summarise"]
