"""A cluster's place, in words."""

from .._inference.results import Cluster


def position_text(position: tuple[float, ...], cluster: Cluster) -> str:
    """To about a hundredth of the cluster's width, since its outline is no surer than that."""
    assert cluster.bounding_box
    parts = []
    for value, low, high in zip(position, *cluster.bounding_box, strict=True):
        decimals = next((k for k in range(9) if abs(high - low) * 10**k >= 50), 0)
        parts.append(f"{value:z.{decimals}f}")
    return f"({', '.join(parts)})"


def size_text(cluster: Cluster) -> str:
    """Its area or its volume; nothing if it has neither."""
    size, power = (cluster.area, 2) if cluster.volume is None else (cluster.volume, 3)
    if size is None:
        return ""
    number = f"{size:,.0f}" if size >= 100 else f"{size:.3g}"
    return number if cluster.unit is None else f"{number} {cluster.unit}^{power}"


def place_text(cluster: Cluster) -> str:
    if cluster.centre is None or cluster.axes is None:
        return ""
    text = f"centre ({', '.join(cluster.axes)}) = {position_text(cluster.centre, cluster)}"
    if size := size_text(cluster):
        text += f", {'area' if cluster.volume is None else 'volume'} {size}"
    return text
