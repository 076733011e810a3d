"""Parts of the classical methods that the paper does not compare with.

`estimators/baselines.py` puts them together. Each module stands alone.

- `covariance`: activity from the likelihood of the samples' covariance over time.
- `counting`: how many bearings each BS sees, and which targets explain them.
"""
