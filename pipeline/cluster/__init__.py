"""Runs sequences of tasks on local processes, batch jobs or a running Dask scheduler.

It knows nothing of ERGMs. Importing it imports neither Dask nor pydantic, to start workers sooner.
"""

from pipeline.cluster.batch import job_script
from pipeline.cluster.cluster import Cluster, open_cluster
from pipeline.cluster.dispatch import Work
from pipeline.cluster.task import report_progress, should_stop

__all__ = ["Cluster", "Work", "job_script", "open_cluster", "report_progress", "should_stop"]
