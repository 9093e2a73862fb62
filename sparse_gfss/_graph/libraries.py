"""Objects of optional libraries are known by their classes, so that none of those is imported."""


def libraries_of(thing: object) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}
