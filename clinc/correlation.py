"""The labelled forms that measured and predicted correlations share."""

import numpy as np
import pandas as pd

from clinc.units import Floats


def correlation_from(covariance: pd.DataFrame) -> pd.DataFrame:
    """rᵢⱼ = Σᵢⱼ/√(Σᵢᵢ Σⱼⱼ). A node that never varies has r = 0 with every other."""
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
    deviation[deviation == 0] = np.inf
    matrix = np.clip(covariance.to_numpy() / np.outer(deviation, deviation), -1, 1)
    np.fill_diagonal(matrix, 1)
    return pd.DataFrame(matrix, index=covariance.index, columns=covariance.columns)


def lag_series(values: Floats, sample: float, pre: str, post: str) -> pd.Series:
    """Label values at lags that run symmetrically about zero."""
    lags = np.round((np.arange(len(values)) - len(values) // 2) * sample, 12)
    return pd.Series(values, index=pd.Index(lags, name="lag"), name=f"{pre}->{post}")
