"""The model behind the posterior: from recordings to covariances, fits and expected information."""
