"""From recordings and hypotheses to the wiring: predictions, estimators and design."""
