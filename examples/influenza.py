"""Fit two models with memory to an outbreak of influenza in a boarding school, and plot them."""

from pathlib import Path

from matplotlib.figure import Figure

import pyide

HERE = Path(__file__).parent
MODELS = {
    "Volterra-Kostitzin": ("volterra_kostitzin.ide", {"eps": 1.2, "k": 0.002, "c": 0.001, "y0": 1}),
    "Stay in bed": ("stay_in_bed.ide", {"beta": 2, "g": 0.7, "T": 3, "I0": 1}),
}


def main() -> None:
    data = pyide.read_data(HERE / "influenza.csv")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    fits = {}
    for (title, (file, start)), ax in zip(MODELS.items(), figure.subplots(1, 2), strict=True):
        model = pyide.Model.from_file(HERE / file)
        fit = pyide.fit(model, data, estimate=list(start), start=start, observe={"B": "in bed"})
        print(f"== {title} ==\n{model}\n\n{fit}\n")
        fit.plot(ax).set(title=title, xlabel="days since 21 January 1978", ylabel="boys in bed")
        fits[title] = fit

    low, high = fits["Stay in bed"].profile("T").interval
    print(f"By the profile likelihood, a stay in bed lasts {low:.2f} to {high:.2f} days (95%).")

    path = Path("build", "influenza.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=150)
    print(f"Saved the plot to {path}")


if __name__ == "__main__":
    main()
