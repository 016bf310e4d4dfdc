"""Where tasks run: in this process, on local workers, in batch jobs, or on a running scheduler.

It knows nothing of ERGMs. Workers import it, so this file imports nothing.
"""
