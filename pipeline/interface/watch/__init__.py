"""Looking at a run while it goes on: the `status` command and the dashboard's page."""
