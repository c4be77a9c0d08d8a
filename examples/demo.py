"""Fit real data, compare models of repair, and write a report: air conditioners of Boeing 720s."""

from pathlib import Path

import jaxrel as jr

jr.enable_compilation_cache()

fleet = jr.datasets.boeing()
print(f"{fleet}\n")

fits = {
    "constant rate": jr.fit(jr.RepairProcess(jr.Exponential()), fleet),
    "minimal repair": jr.fit(jr.RepairProcess(jr.Weibull(), jr.Minimal()), fleet),
    "perfect repair": jr.fit(jr.RepairProcess(jr.Weibull(), jr.Perfect()), fleet),
    "Kijima I": jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaI()), fleet),
    "Kijima II": jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), fleet),
}
comparison = jr.compare(fits)
print(comparison.round(2).to_string(), end="\n\n")
print(fits["Kijima II"], end="\n\n")

test = jr.likelihood_ratio_test(fits["minimal repair"], fits["Kijima II"])
print(f"Is a repair better than minimal?\n{test}\n")

survival = fits["Kijima II"].interval(lambda model: model.baseline.survival(50.0))
print(f"The chance that a new unit runs for 50 hours:\n{survival}\n")

page = Path("output/report.html")
page.parent.mkdir(exist_ok=True)
jr.report(fits, page, title="Air conditioners of seven Boeing 720s", unit="hours")
print(f"The report is in {page}.")
