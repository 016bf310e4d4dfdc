"""The [estimation] section. Every key is optional."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipeline.config.section import Duration, Section

Count = Annotated[int, Field(ge=1, strict=True)]
Seed = Annotated[int, Field(ge=0, strict=True)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class PaperSettings(Section):
    """[estimation.paper]: the published algorithm's settings, at EstimNetDirected's defaults."""

    sampler: Literal["basic", "ifd", "tnt"] = "basic"
    update: Literal["original", "borisenko"] = "original"
    sampler_steps: Count = 1000
    s_steps: Count = 100
    aca_s: Positive = 0.1
    ee_steps: Count = 500
    ee_inner_steps: Count = 100
    aca_ee: Positive = 1e-9
    comp_c: Positive = 0.01
    learning_rate: Positive = 0.001
    min_theta: Positive = 0.01
    ifd_k: Positive = 0.1


class EstimationSettings(Section):
    # None: chosen from the network's size. docs/reference.md gives the values.
    chains: Annotated[Count, Field(le=1024)] | None = None
    seed: Seed = 1
    tolerance: Annotated[Positive, Field(le=1)] | None = None
    max_t_ratio: Annotated[Positive, Field(le=0.3)] = 0.1
    max_time: Duration | None = None
    max_sweeps: Count | None = None
    route: Literal["auto", "exact", "response", "bound"] = "auto"
    method: Literal["default", "paper", "mple"] = "default"
    closed_form: bool = True  # where pairs are independent, in place of any chain
    folds: Count | None = None  # 1 is the whole network
    folds_used: Annotated[Count, Field(le=1024)] | None = None
    criteria: bool = False  # log-likelihood, AIC, BIC and the prediction of hidden ties
    clustered: bool = True  # of a sample: errors clustered by network, and tests of variation
    paper: PaperSettings = PaperSettings()

    @model_validator(mode="after")
    def _paper_keys_need_its_method(self) -> Self:
        if self.paper != PaperSettings() and self.method != "paper":
            raise ValueError('the keys of [estimation.paper] need method = "paper"')
        return self

    @model_validator(mode="after")
    def _folds_need_the_default_method(self) -> Self:
        whole = self.method == "paper" and self.folds == 1
        if self.method != "default" and (self.folds_used or (self.folds and not whole)):
            raise ValueError(f'method = "{self.method}" takes neither folds nor folds_used')
        return self
