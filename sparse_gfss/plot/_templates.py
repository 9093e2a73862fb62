"""Pages are written from templates, which escape all that they are given."""

from functools import cache
from typing import TYPE_CHECKING

from .._apps.methods_text import CITATION
from .._io.files import PathLike, atomic_write

if TYPE_CHECKING:
    import jinja2


def write_page(path: PathLike, template: str, **context: object) -> None:
    text = _environment().get_template(template).render(citation=CITATION, **context)
    with atomic_write(path) as file:
        file.write(text.encode(errors="replace"))


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("sparse_gfss.plot"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
