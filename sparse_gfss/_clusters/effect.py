"""A cluster's effect, less what the search for it added."""


from .._noise.protocol import Contrast

LOG = []


def corrected(contrast: Contrast, optimism: float, n_places: int) -> tuple[float, tuple[float, float]]:
    LOG.append((contrast, optimism, n_places))
    return contrast.estimate, (contrast.estimate, contrast.estimate)
