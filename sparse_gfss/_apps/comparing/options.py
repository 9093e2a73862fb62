"""What the user said of the subjects."""

from dataclasses import dataclass

from ..._base.errors import require
from ..._io.options import Flags


@dataclass(frozen=True, kw_only=True)
class Question(Flags):
    """At most one is given. With none, the maps' mean is tested against zero."""

    versus: tuple[str, ...] = ()
    group: str | None = None  # COLUMN, COLUMN=A or COLUMN=A,B
    against: str | None = None
    one: str | None = None


@dataclass(frozen=True, kw_only=True)
class SubjectOptions(Flags):
    question: Question = Question()
    subjects: str | None = None
    subject: str | None = None
    paired: bool = False
    covariate: tuple[str, ...] = ()
    block: str | None = None

    def check(self) -> None:
        asked = self.question.given()
        require(
            len(asked) < 2, f"Give only one of {' and '.join(asked)}. Adjust for others with --covariate."
        )
        require(
            not self.paired or self.question.versus or (self.question.group and self.subject),
            "--paired needs --versus, or else --group and the --subject column that says whose each map is.",
        )
        require(
            self.columns or not self.subjects, "--subjects is not used: no flag names one of its columns."
        )

    @property
    def group_column(self) -> str | None:
        return self.question.group and self.question.group.partition("=")[0]

    @property
    def columns(self) -> list[str]:
        """Those that describe a subject."""
        named = (self.subject, self.group_column, self.question.against, self.block, *self.covariate)
        return [name for name in named if name]
