"""A warning: a code for programs, and a message and a remedy for people."""


class RunWarning(str):
    """Something that qualifies a forecast or a result. It reads as its message and its remedy.

    Attributes:
        code: A name that stays the same from release to release, such as "no_shot_order".
        message: What is wrong.
        remedy: What to do about it.

    >>> warning = RunWarning("dead_qubits", "Qubit 3 is dead.", "Recalibrate it.")
    >>> warning, warning.code
    ('Qubit 3 is dead. Recalibrate it.', 'dead_qubits')
    """

    code: str
    message: str
    remedy: str

    def __new__(cls, code: str, message: str, remedy: str = "") -> "RunWarning":
        warning = super().__new__(cls, f"{message} {remedy}".strip())
        warning.code, warning.message, warning.remedy = code, message, remedy
        return warning

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.code, self.message, self.remedy
