"""The forms that a max-stable process can take, and the limits of their parameters."""

from dataclasses import dataclass

CORRELATED = ("schlather", "schlather-random-set", "extremal-t")
INDEPENDENT = "independent"
MAX_DOF = 50.0  # beyond it the extremal-t process is all but Brown and Resnick's
_LEAST_POWER, _MOST_ORDER, _MOST_SHIFT = 0.02, 50.0, 50.0
_POSITIVE = (0.0, float("inf"))

Limits = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Form:
    """`correlation` is for the `CORRELATED` families, and `time` for Schlather's alone."""

    family: str
    correlation: str | None = None
    time: str | None = None

    @property
    def limits(self) -> Limits:
        """Of each parameter, in order."""
        power = (_LEAST_POWER, 2.0)
        if self.family == INDEPENDENT:
            return {}
        if self.family == "smith":
            covariance = {"cov11": _POSITIVE, "cov12": (-_POSITIVE[1], _POSITIVE[1])}
            return covariance | {"cov22": _POSITIVE, "nugget": (0.0, _MOST_SHIFT)}
        if self.family == "brown-resnick":
            return {"range": _POSITIVE, "smoothness": power, "nugget": (0.0, _MOST_SHIFT)}
        order = (0.0 if self.correlation == "bessel" else _LEAST_POWER, _MOST_ORDER)
        limits = {
            "range": _POSITIVE,
            "smoothness": power if self.correlation == "powered-exponential" else order,
        }
        limits |= {"power": power} if self.correlation == "generalised-cauchy" else {}
        limits |= {"nugget": (0.0, 0.999)}
        limits |= {"dof": (0.2, MAX_DOF)} if self.family == "extremal-t" else {}
        limits |= {"diameter": _POSITIVE} if self.family == "schlather-random-set" else {}
        limits |= {"time_range": _POSITIVE, "time_smoothness": power} if self.time else {}
        return limits | ({"interaction": (0.0, 1.0)} if self.time == "gneiting" else {})

    def __str__(self) -> str:
        return ", ".join(part for part in (self.family, self.correlation, self.time) if part)
