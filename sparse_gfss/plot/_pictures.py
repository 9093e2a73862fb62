"""Pictures that a page holds in itself."""

import base64
import io
from dataclasses import dataclass

from ._style import Figure


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str, trimmed: bool = False) -> "Picture":
        """Trimming the margins draws the figure twice more."""
        image = io.BytesIO()
        figure.savefig(
            image,
            format="png",
            dpi=120,
            bbox_inches="tight" if trimmed else None,
            metadata={"Software": None},
        )
        return cls(data_address(image), caption)


def data_address(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
