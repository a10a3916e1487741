"""Oukouomi Noutchie (2013): the series, figures 2 to 7, and where 8 terms stop being true."""

import numpy as np

import fractb

model = fractb.load("noutchie")

# The integer series, the paper's eq. (16), and the fractional components in its own symbols.
print(fractb.hdm(model, 8).latex())
print(fractb.hdm(model, 4, order=("mu", "eta", "nu")))

# The three slopes at 0 must add up to Lambda - mu N - (d + zeta) I. The printed ones do not.
slopes = sum(fractb.hdm(model, 2).component(1, state).subs("t", 1) for state in model.states)
printed = -11.2162 + 36.8527 - 0.706394
print(f"\nThe slopes add up to {slopes:.3f}, and those of eq. (16) to {printed:.3f}.\n")

# Figures 2 to 4 are at order 1, and figures 5 to 7 at fractional orders.
for name, orders in {"integer": [1], "fractional": [0.6, 0.7, 0.8, 0.9, 1]}.items():
    family = fractb.sweep(model, order=orders, t_eval=50 * np.linspace(0, 1, 301) ** 2)
    family.plot().savefig(f"noutchie-{name}.png")
    family.plot_phase().savefig(f"noutchie-{name}-phase.png")
    family.plot_phase(["S", "E"]).savefig(f"noutchie-{name}-plane.png")

for order in (1, 0.9, 0.5):
    series = fractb.hdm(model, 8, order=order)
    reach = series.valid_until(1e-3)
    print(f"order {order}: 8 terms hold 0.1% to t = {reach:.2f}; radius {series.radius:.1f}")

figure = fractb.hdm(model, 8, order=0.9).plot(t_end=4)
truth = fractb.solve(model, 4, order=0.9, t_eval=np.linspace(0, 4, 200))
for axes, values in zip(figure.axes, truth.y, strict=True):
    axes.plot(truth.t, values, "k--", linewidth=1, label="solution")
figure.axes[0].legend(fontsize="small")
figure.savefig("noutchie-eight-terms.png")
