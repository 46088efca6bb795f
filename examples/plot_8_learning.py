"""
Learn a kernel through the factor
=================================

A signal whose frequency rises suits no one bandwidth. A small network can warp the input until one
does. We train it in PyTorch, on Titsias's bound on a Gaussian process's evidence, which needs only
the factor and its residual diagonal. Each step draws new pivots.
"""

import matplotlib.pyplot as plt
import torch

from rpcfast import tensors

torch.manual_seed(0)
x = torch.linspace(0, 1, 3000, dtype=torch.float64)[:, None]
truth = torch.sin(40 * x[:, 0] ** 3)
y = truth + 0.2 * torch.randn(len(x))

warp = torch.nn.Sequential(torch.nn.Linear(1, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1)).double()
log_noise = torch.zeros((), dtype=torch.float64, requires_grad=True)
optimizer = torch.optim.Adam([*warp.parameters(), log_noise], lr=0.05)


def fit(points, rng):
    """The bound for each row, negated, and the posterior mean."""
    found = tensors.rpcholesky(tensors.KernelMatrix(points, bandwidth=0.05), 25, rng=rng)
    F, noise = found.factor, log_noise.exp()
    inner = torch.eye(F.shape[1]) + F.T @ F / noise
    mean = F @ torch.linalg.solve(inner, F.T @ y / noise)
    misfit = (y @ (y - mean) + found.residual_diagonal.sum()) / noise
    return (misfit + inner.logdet()) / (2 * len(y)) + log_noise / 2, mean


for step in range(300):
    optimizer.zero_grad()
    fit(x + warp(4 * x - 2) / 10, step)[0].backward()
    optimizer.step()

with torch.no_grad():
    warped = x + warp(4 * x - 2) / 10
    means = {"one bandwidth": fit(x, 0)[1], "learned warp": fit(warped, 0)[1]}
print(f"Learned noise: {log_noise.exp().sqrt().item():.2f}, where the truth is 0.20")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), width_ratios=[3, 1], layout="tight")
left.plot(x, y, ".", color="0.8", markersize=2)
for name, mean in means.items():
    print(f"Error with {name}: {(mean - truth).square().mean().sqrt():.3f}")
    left.plot(x, mean, label=name)
left.set(xlabel="x", ylabel="y", title="The posterior mean, at rank 25")
left.legend(loc="lower left")
right.plot(x, warped - warped[0], color="C1")
right.set(xlabel="x", title="The warp")
plt.show()
