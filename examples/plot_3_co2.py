"""
Forecast CO₂ from a trend and a season
======================================

A sum of kernels says what a series is made of, and the fit learns how much of each. The data are
Keeling and Whorf's weekly readings at Mauna Loa, from statsmodels. We fit up to 1994, and forecast
the eight years after.
"""

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import co2

import rpcfast
from rpcfast.kernels import Gaussian, Matern, Periodic, Polynomial

readings = co2.load_pandas().data["co2"].dropna()
year = (readings.index.year + readings.index.day_of_year / 365.25).to_numpy()
ppm, past = readings.to_numpy(), year < 1994

trend = Polynomial(degree=2) + Matern(10.0, nu=2.5)  # a parabola, and slow departures from it
season = Periodic(period=1.0) * Gaussian(100.0)  # whose shape may change slowly
weather = Matern(1.0)
A = rpcfast.KernelMatrix(year[past], trend + season + weather)
gp = rpcfast.gaussian_process(A, ppm[past], 500, rng=0)

mean, std = gp.predict(year[~past], return_std=True)
margin = 1.96 * np.sqrt(std**2 + gp.noise)
print(f"Noise of a reading: {gp.noise**0.5:.2f} ppm")
print(f"Mean error of the forecast: {np.mean(abs(mean - ppm[~past])):.2f} ppm")
print(f"Inside the 95% interval: {np.mean(abs(mean - ppm[~past]) < margin):.0%}")

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot(year, ppm, "k.", markersize=2, label="readings")
ax.plot(year[~past], mean, label="forecast")
ax.fill_between(year[~past], mean - margin, mean + margin, alpha=0.25, label="95% interval")
ax.set(xlim=(1984, 2002), ylim=(340, 380), ylabel="CO₂, ppm", xticks=range(1984, 2003, 2))
ax.legend(loc="upper left")
plt.show()
