"""A cluster's effect, less what the search for it added.

The search adds in two ways. The outline follows the noise, by about its optimism. And a cluster that is
only just seen was seen because the noise helped it: the winner's curse, which fades as the evidence grows.
"""

import math

from .._noise.protocol import Contrast

# Fitted together to 1,850 simulated discs and ellipses of 3 to 200 nodes, in counts and measurements.
_PER_OPTIMISM = 1.55
_CURSE = 1.8  # standard errors
_CURSE_FADES_OVER = 8.0  # units of the log Bayes factor
_DOUBT = 0.5  # the correction's own standard error, as a share of it
_NINETY_PERCENT = 1.645
_LARGEST_LOG = 700.0


def corrected(
    contrast: Contrast, optimism: float, log_bayes_factor: float
) -> tuple[float, tuple[float, float]]:
    """The estimate, which keeps its sign, and a 90% interval. A relative risk is no longer a logarithm."""
    estimate, error, logarithmic = contrast
    kept = 1.0
    if estimate and error > 0:
        inverse_z = min(error / abs(estimate), 1e3)
        curse = _CURSE * math.exp(-max(log_bayes_factor, 0) / _CURSE_FADES_OVER)
        kept = math.exp(-inverse_z * (_PER_OPTIMISM * optimism * inverse_z + curse))
    effect = kept * estimate
    reach = _NINETY_PERCENT * math.hypot(error, _DOUBT * (estimate - effect))
    figures = [effect, effect - reach, effect + reach]
    if logarithmic:
        figures = [math.exp(min(figure, _LARGEST_LOG)) for figure in figures]
    return figures[0], (figures[1], figures[2])
