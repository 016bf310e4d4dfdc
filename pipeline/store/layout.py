"""The names of what the commands write in a folder, as patterns for `OwnFiles`."""

# Reserved for working files. A run's record comes last, so that it is the last to be deleted.
LOCK = ("work/lock", "work/lock.json", "work/driver.json", "work/cluster/")
WORKING = ("state.json", "traces.zarr/", "work/checkpoints/", "work/prepared.npz", "run.json")

SAMPLE = "work/sample/"  # the simulation behind the clustered errors

RESULTS = ("result.json", "estimates.csv", "report.html")
RUN = (*WORKING, *RESULTS)
FIGURES = tuple(
    f"figures/{name}.svg" for name in ("estimates", "by-folds", "theta", "dz", "observed-left")
)
GOF = ("gof/result.json", "gof.csv", "gof_networks.csv", "gof/chains/")
GOF_FIGURES = tuple(
    f"figures/gof-{name}.svg"
    for name in (
        *("*degree", "*component-size", "*wise-shared-partners", "triad-census"),
        *("geodesic-distance", "model-statistics", "single-numbers", "residuals"),
    )
)
# A description's figures are not in figures/, which goes with the results of a run.
DESCRIPTION = (
    "description.json",
    *(f"description/{name}" for name in ("hubs.csv", "*degree.svg", "*degree-with-hubs.svg")),
)
SIMULATION = (
    *(f"networks/{name}" for name in ("nodes.csv", "network_#.csv", "network_#.net")),
    "statistics.csv",
)
STUDY = ("study.csv", "study_fits.csv", "study_figures/design_#.svg")
META = ("meta.json", "meta.csv", "meta_fits.csv", "meta.html", "meta_figures/forest-#.svg")

# Any of these may be a link to another disk.
FOLDERS: tuple[str, ...]
FOLDERS = ("work", "traces.zarr", "figures", "gof", "description", "networks", "study_figures")
FOLDERS += ("meta_figures",)

# The groups of traces.zarr that are written with the result.
VIEWS = ("posterior", "sample_stats", "warmup_posterior", "warmup_sample_stats")
