"""The problems on which pyide is compared with its peers.

The delay references come from fixed steps of order 8 in long double, or from Radau collocation in
quadruple precision (the stiff two); the integral one from Chebyshev collocation; the compartment
one from DOP853 and Radau, which agree to 2e-14.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """In `rates`, y0 is a state, y0_1 its value at lag number 1, and d0_1 its slope there."""

    title: str
    end: float
    reference: tuple[float, ...]
    rates: tuple[str, ...]
    history: tuple[str, ...]
    lags: tuple[float, ...] = ()
    atol: float = 1e-3  # as a multiple of rtol

    @property
    def text(self) -> str:
        lines = []
        for i, (rate, history) in enumerate(zip(self.rates, self.history, strict=True)):
            for k, lag in enumerate(self.lags):
                for j in range(len(self.rates)):
                    rate = rate.replace(f"y{j}_{k}", f"y{j}(t - {lag})")
                    rate = rate.replace(f"d{j}_{k}", f"y{j}'(t - {lag})")
            lines += [f"y{i}' = {rate}", f"y{i}(t < 0) = {history}"]
        return "\n".join(lines)


_NEW = "0.308*y0*y2/(y0 + y1 + y2 + y3)"
_LATE = "0.308*y0_1*y2_1/(y0_1 + y1_1 + y2_1 + y3_1)*exp(-0.006*0.15)"
_BACK = "0.04*y2_0*exp(-0.006*42)"

PROBLEMS = {
    "mackey_glass": Problem(
        "Mackey-Glass", 30, (0.6673667518308273,), ("2*y0_0/(1 + y0_0**9.65) - y0",), ("0.5",), (2,)
    ),
    "kermack": Problem(
        "Kermack-McKendrick",
        55,
        (0.04071473360347167, 0.04876885333740176, 6.010516413059126),
        ("y1_1 - y0*y1_0", "y0*y1_0 - y1", "y1 - y1_1"),
        ("5", "0.1", "1"),
        (1, 10),
    ),
    "seir": Problem(
        "SEIR",
        350,
        (5.2312724899773695, 0.054908462252139786, 3.9851129367289375, 5.915635273104388),
        (
            f"0.33 - 0.006*y0 - {_NEW} + {_BACK}",
            f"{_NEW} - {_LATE} - 0.006*y1",
            f"{_LATE} - 0.106*y2",
            f"0.04*y2 - {_BACK} - 0.006*y3",
        ),
        ("15", "0", "2", "3"),
        (42, 0.15),
    ),
    "neutral": Problem(
        "neutral predator-prey",
        30,
        (0.33186161845327977, 2.2222766635191613),
        ("y0*(1 - y0_0 - 2.9*d0_0) - y1*y0**2/(1 + y0**2)", "y1*(y0**2/(1 + y0**2) - 0.1)"),
        ("0.33 - t/10", "2.22 + t/10"),
        (0.42,),
    ),
    "oregonator": Problem(
        "Oregonator",
        100.5,
        (2.7498530160183184e-10, 3.5590489868137033e-07),
        (
            "0.0804*y1 - 1.6e9*y0*y1_0 + 480*y0 - 8e7*y0**2",
            "-0.0804*y1 - 1.6e9*y0*y1_0 + 480*y0",
        ),
        ("1e-10", "1e-5"),
        (0.15,),
        atol=1e-11,
    ),
    "robertson": Problem(
        "Robertson",
        4,
        (0.9055498046149139, 2.2401173904572723e-05, 0.09442779421118161),
        ("-0.04*y0 + 1e4*y1_0*y2", "0.04*y0 - 1e4*y1_0*y2 - 3e7*y1**2", "3e7*y1**2"),
        ("1", "0", "0"),
        (0.01,),
        atol=1e-6,
    ),
    "gaussian": Problem(
        "Gaussian kernel",
        20,
        (0.05463176368759,),
        ("sin(t) - y0 + 0.5*integral(exp(-(t - s)^2)*y0(s), s, 0, t)",),
        ("1",),
    ),
    "compartments": Problem(
        "two compartments",
        24,
        (0.0049895496929537545, 0.03751252010874037),
        ("0.3*y1 - 0.5*y0 - 2*y0/(1 + y0)", "0.5*y0 - 0.3*y1"),
        ("10", "0"),
    ),
}
