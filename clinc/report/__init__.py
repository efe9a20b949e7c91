"""The folder that an experiment leaves: recordings, results and a report."""
