# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# <a id="sec-tuning"></a>
#
# # How the search is tuned
#
# The exact likelihood has nothing to tune. A search of millions of masses does: it must decide how many modes to keep, where to cut a run, and how many toys to draw.
# Each such number trades time against error. The chapters leave them out, because none is needed to understand the method.
#
# This appendix is for a reader who wants to check those choices, or to change one. It gives each number with its reason, and measures what the main ones cost.
# One yardstick serves throughout. With no axion, the limit scatters by tens of percent from one experiment to the next, so an error of 1% in it is harmless.
# Coverage is different: an error there must fall on the safe side.
#
# The numbers are constants in the source files named under each heading. The tests of a candidate are tuned in [their own chapter](15_candidates.ipynb), and the removal of shared noise on [its own page](../book/witnesses.md).

# %%
import matplotlib.pyplot as plt
import numpy as np

import axlib
from axlib import dense, notebook, standin
from axlib.geometry import DAY, F_EARTH, gps
from axlib.inference import Grid, Tables

plt.style.use("axlib.book")
site, halo, origin = standin.SITE, axlib.Halo(), gps(standin.START)

# %% tags=["parameters"]
f_a = 1.0  # Hz, try: 0.3
days = 20  # in each of two campaigns, which lie 50 days apart, try: 10

# %% [markdown]
# Our example is a simulated run of two campaigns, in white noise of 1 fT/√Hz.

# %%
campaigns = origin + DAY * np.array([[0, days], [days + 50, 2 * days + 50]])
run = axlib.Run(site, intervals=campaigns, noise=1e-15)
like = axlib.Likelihood(run, frequency=f_a)
g_median = like.expected(0, asymptotic=True)
like


# %% [markdown]
# <a id="sec-tuning-modes"></a>
#
# ## How many modes
#
# *Source: `inference/modes.py`.*
#
# A mode matters only when its signal, $g^2 \lambda_j$, comes near the noise. At the limit, that is so for the strongest few.
# A mode that is weaker by a factor $\epsilon$ therefore begins to matter at $1/\sqrt\epsilon$ times the limit.
# axlib keeps the modes down to $\epsilon = 2 \times 10^{-5}$, which is enough for 200 times the limit.
#
# To see the cost of a cut without any scatter, we give every mode exactly its mean power. Such a perfectly typical data set is called an **Asimov data set**.

# %%
def asimov(eigenvalues, g=0.0, spare=like.spare):
    """Return the tables of an experiment in which every amplitude has its mean power."""
    return Tables.of([1 + g**2 * eigenvalues], eigenvalues, R=[spare], spare=spare)


def limit_of(*arguments, **keywords):
    return asimov(*arguments, **keywords).fit().g_limit_asymptotic[0]


white = like.covariance / np.sqrt(np.outer(like.noise_variance, like.noise_variance))
lam = np.linalg.eigvalsh(white)[::-1]
lam = lam[lam > 1e-10 * lam[0]]  # all that rounding leaves

print("    cut  modes   limit weaker by")
for cut in (0.3, 0.1, 1e-2, 1e-3, 2e-5):
    kept = lam[lam > cut * lam[0]]
    cost = limit_of(kept, spare=1e6) / limit_of(lam, spare=1e6) - 1
    print(f"{cut:7g} {len(kept):6} {cost:17.3%}")
assert cost < 1e-3, "axlib's cut should not weaken the limit"

# %% [markdown]
# For a limit, a far coarser cut would do. The weak modes are there for a discovery: with a strong signal each of them is one more draw of the field, and narrows the interval for $g$.
#
# axlib finds the functions $\ell_j$ of [the fast likelihood](10_fast.ipynb) more cheaply than we did there. It builds a Cholesky factor of $K$ one column at a time, always at the time with the most power left.
# It stops when $2 \times 10^{-7}$ of the power remains, so that the weakest kept mode is right to 1%.
# Its period is only 1.25 times the span, and its taper is made from Kaiser's window, which leaves tails of about $10^{-4}$ outside the kept bins.
#
# <a id="sec-tuning-blocks"></a>
#
# ## Masses and blocks
#
# *Source: `inference/trials.py` and `pipeline/block.py`.*
#
# The masses lie [half a linewidth apart](08_likelihood.ipynb#sec-mass-spacing), counted from 1 Hz, so that two scans always share their grid.
# An **octave** is a factor of two in frequency. It has 36 [blocks](10_fast.ipynb#sec-shared-basis), each with the basis of its middle, moved so that it is centred on each mass's own line.
# A halo with a narrow stream needs narrower blocks, because the stream's line moves against the rest as the mass changes.

# %%
stream = axlib.Component(fraction=0.1, sigma=20, velocity=(0, 90, -280))
for name, x in (("standard halo", halo), ("with a stream", axlib.Halo(components=[stream]))):
    grid = Grid.of(x)
    print(f"{name}: {len(grid.indices(1, 2)):,} masses and {grid.per_octave} blocks in an octave")

# %% [markdown]
# Those masses lie between the bins of the spectrum. A kernel of eight bins interpolates the Fourier sums to $10^{-5}$, as in a non-uniform FFT ([Barnett et al. 2019](https://finufft.readthedocs.io)).
# Each mass gets a row of interpolated sums, and one matrix product with the templates gives the amplitudes of a batch of masses.
# The amplitudes are found in single precision, and their powers are added in double.
#
# <a id="sec-tuning-segments"></a>
#
# ## Where a run is cut
#
# *Source: `inference/exposure.py`.*
#
# Three rules make the [segments](10_fast.ipynb#sec-segments). They are in units of the coherence time $\tau_a$.
#
# | Rule | Reason |
# |---|---|
# | A gap of $8\,\tau_a$ always parts two segments. | The field's correlation across it is under 1%. |
# | Otherwise a run stays whole, up to $150\,\tau_a$ and 200 days. | A basis of that size is still quick to find. |
# | A longer run is cut into equal parts of $24\,\tau_a$ at most. | The cuts then weaken the limit by 0.3% or less. |

# %%
print("mass (Hz)  span / tau  segments  longest / tau")
for mass in (0.1, 1, 5, 10, 100):
    lengths = np.diff(axlib.Likelihood(run, frequency=mass).segments) * halo.linewidth * mass
    span = np.ptp(campaigns) * halo.linewidth * mass
    print(f"{mass:9} {span:11.1f} {len(lengths):9} {lengths.max():14.1f}")
    assert lengths.max() < (151 if span < 150 else 25), "segments should keep to the table's rules"

# %% [markdown]
# <a id="sec-tuning-noise"></a>
#
# ## How the noise is measured
#
# *Source: `inference/sidebands.py` and `pipeline/block.py`.*
#
# More [spare amplitudes](07_statistics.ipynb#sec-profiling) fix the noise level better, but they need a wider band, over which real noise is less likely to be white. So we want as few as will do.

# %%
counts = np.geomspace(6, 5000, 40)
known = limit_of(like.eigenvalues, spare=1e7)
weaker = np.array([limit_of(like.eigenvalues, spare=n) for n in counts]) / known - 1
at_320 = limit_of(like.eigenvalues, spare=320) / known - 1
assert at_320 < 0.03, "320 spare amplitudes should be nearly as good as a known noise level"

# %% tags=["hide-input"]
plt.figure(figsize=(6, 3))
plt.loglog(counts, 100 * weaker, "k")
plt.plot(320, 100 * at_320, "oC1", label="axlib's aim")
plt.gca().set(xlabel="spare amplitudes", ylabel="limit weaker by (%)")
plt.legend()
notebook.figure(
    "fig-tuning-spare",
    "What it costs to measure the noise level, against knowing it, for an Asimov data set.",
    alt="The cost falls steadily as the number of spare amplitudes grows.",
)

# %% tags=["remove-input"]
notebook.say(rf"""
    axlib aims at 320 complex amplitudes, which is what the paper's narrowest band holds in 40 days. They fix the noise power to 6%, and weaken this limit by {at_320:.1%}.
""")

# %% [markdown]
# The band is the paper's $8 f_e$, or six linewidths if that is more. A short run has too few amplitudes there, so its band is widened, up to about a tenth of the frequency.
# A few amplitudes are then lost in making them [blind](09_gaps.ipynb#sec-noise-amplitudes). A run longer than 40 days has more than it needs.

# %%
for length in (0.1, 1, 10, 40, 100):
    unbroken = axlib.Run(site, start=origin, duration=length * DAY, noise=1e-15)
    spare = axlib.Likelihood(unbroken, frequency=f_a).spare
    print(f"{length:5} days: {spare:4.0f} spare amplitudes")
    assert spare > 160, "even a short run should have half of the amplitudes that axlib aims at"


# %% [markdown]
# Four more choices concern the noise.
#
# - Neighbouring masses form a **tile**, and share one set of blind amplitudes. A tile is from an eighth to a half of the band.
# - The run is cut into pieces of about 80 amplitudes for this purpose, since the cost of making them blind grows as the cube of their number.
# - Pieces and directions with less than 0.3 of the greatest weight are left out. The signal's modes hardly use those times, and their noise may have another spectrum, as in a storm.
# - As in the paper, the Shapiro-Wilk test checks that the amplitudes are normal. A tile with a p-value under 0.0013 is flagged, and sets no limit.
#
# <a id="sec-tuning-peaks"></a>
#
# ## Peaks in the noise
#
# *Source: `pipeline/peaks.py`.*
#
# A vibrating mount can put a narrow peak into the noise. The spare amplitudes then lie on its flanks, and underrate the noise under the line, so the peak would pass for an axion.
# The search therefore looks for peaks in the run's smoothed spectrum, and whitens the data there. The noise is then flat again, so the masses keep their shared basis, and a signal is weakened by a known factor.
#
# The danger is to whiten away an axion. Only its width tells a peak from a line, so the smoothing length is the choice that matters.
#
# | Choice | Reason |
# |---|---|
# | The smoothing length is at least $f_e$, the width that an axion's line fills, and 20 amplitudes. | An axion must be a small part of a peak, and the noise power is then known to 15%. |
# | Lines are taken out first, with their leakage. An amplitude counts as a line if noise would reach it once in 10,000. | A line must not raise the noise model under itself. |
# | A peak's power is then raised by 12%. | The toys do not know of that 15%, and its limits would cover 93% of the time. |
# | A peak's power must be 2.5 times that of its base. | That is six standard errors, so flat noise is left alone. |
# | Peaks broader than 64 smoothing lengths are left alone, and so is everything from 8 Hz up. | The spare amplitudes follow those just as well. |
#
# Here is a simulated peak, $6 f_e$ wide and ten times the noise in amplitude, in 20 days of data. [The page on outputs](../book/outputs.md) lists the peaks that the search cannot follow.

# %%
def peaked(f):
    """The noise in T/sqrt(Hz)."""
    return 1e-15 * np.sqrt(1 + 99 / (1 + ((f - 0.05) / (3 * F_EARTH)) ** 2))


rate, count = 0.25, int(20 * DAY / 4)
flat = np.fft.rfft(np.random.default_rng(0).standard_normal(count)) * np.sqrt(rate / 2)
samples = np.fft.irfft(flat * peaked(np.fft.rfftfreq(count, 1 / rate)))
sensor = axlib.Sensor(
    latitude=site.latitude, longitude=site.longitude, axis="up",
    value=samples, unit="T", start="2024-01-01T00:00:00Z", sample_rate=rate,
)  # fmt: skip
result = axlib.search(sensor, fmin=0.0495, fmax=0.0505, progress=False)

ratio = result.noise / peaked(result.frequency)
assert abs(np.log(ratio**2)).max() < 4 * 0.15, "the measured noise power should follow the peak"
assert len(result.candidates) == 0, "and the peak should make no candidate"

# %% tags=["hide-input"]
fig, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=(3, 1), figsize=(6.4, 3.8))
offset = (result.frequency - 0.05) / F_EARTH
top.plot(offset, 1e15 * peaked(result.frequency), "k", label="simulated")
top.plot(offset, 1e15 * result.noise, "C1", label="found by the search")
top.set(ylabel="noise (fT/√Hz)")
top.legend()
bottom.axhline(1, color="0.6", lw=0.8)
bottom.plot(offset, ratio, "C1")
bottom.set(xlabel="distance from the peak ($f_e$)", ylabel="ratio")
notebook.figure(
    "fig-tuning-peak",
    "A simulated peak in the noise, and the noise that the search assigns to each mass.",
    alt="The curve that the search finds follows a narrow peak, with a ratio that stays near one.",
)

# %% [markdown]
# <a id="sec-tuning-tables"></a>
#
# ## The grid of the fit
#
# *Source: `inference/tables.py` and `kernels/fits.py`.*
#
# [The tables](10_fast.ipynb#sec-tables) $D$ and $Q$ have 80 points, 0.5 apart in $\ln a$. They reach from 2% of a typical limit to $10^5$ times it, and a fit beyond them is reported as failed.
# Between the points, a polynomial of degree five passes through the nearest six. The likelihood can have a second maximum, so the search along the grid stops only where no later point can win.
# For noise, that happens within the first 30 points. So in a run of one or two segments the scan first fills only half of $Q$, and goes back for the masses whose search ran out of points.
#
# We compare the result with the dense fit, which has no grid and a tolerance of $10^{-6}$, from no signal to a very strong one.

# %%
print("true g / limit   error of: limit        q0")
for seed, strength in enumerate((0, 1, 3, 30, 1000)):
    data = like.sample(strength * g_median, seed=seed)
    fast = like.fit(data)
    slow = dense.fit(
        data.modes, np.diag(like.eigenvalues), spare_power=data.noise_power, spare_count=data.spare
    )
    errors = fast.g_limit_asymptotic / slow.g_limit - 1, (fast.q0 - slow.q0) / max(slow.q0, 1)
    print(f"{strength:14} {errors[0]:17.0e} {errors[1]:9.0e}")
    assert max(map(abs, errors)) < 1e-3, "the tables should give the dense fit to 0.1%"

# %% [markdown]
# <a id="sec-tuning-toys"></a>
#
# ## The toys behind a limit
#
# *Source: `inference/spectrum.py`.*
#
# [A calibrated threshold](12_coverage.ipynb#sec-calibrated) is a quantile of toys, so it has errors of its own. Each choice here pushes them to the safe side.
#
# | Choice | Reason |
# |---|---|
# | There are 12,000 toys at each edge of a mass's grid cell, and the larger threshold is kept. | A true mass at an edge loses the most power. |
# | The quantile is 95.28%. | The excess allows for the scatter of the toys, and for interpolating between couplings. |
# | The edges are moved outward by a factor of $2^{1/5}$. | One set of thresholds serves an octave. It is drawn in the middle, and must hold at the top, where more modes notice a loss. |
# | The threshold never falls as $g$ grows. | Its peak lies at a coupling that moves with the mass. |
# | Thresholds are found in steps of 0.5 in $\ln g^2$, and in five longer steps once the strongest mode is 33 times the noise. | They hardly bend after that. |
# | An interval's thresholds come from 12,000 toys at each step, all at the true mass. | A candidate's mass is fitted, so it has no grid cell. |
# | Of more than six segments, five are simulated. | Their scatter is scaled to stand for the rest, so that a long run costs no more. |
#
# We test the outcome with plane waves, which the toys never use. The true mass lies at the centre of the cell, or at either edge.

# %%
size, step = 3000, Grid.of(halo).step * f_a
print("true g / limit   coverage at: lower edge  centre  upper edge")
for seed, strength in enumerate((2, 10)):
    covered = []
    for place in (-0.5, 0, 0.5):
        axion = axlib.Axion(f_a + place * step, g=strength * g_median)
        covered.append(
            np.mean(like.fit(like.observe(axion, size=size, seed=seed)).g_limit >= axion.g)
        )
    print(f"{strength:14} {covered[0]:25.1%} {covered[1]:7.1%} {covered[2]:11.1%}")
    assert min(covered) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / size), "every place should be covered"

# %% [markdown]
# <a id="sec-tuning-rare"></a>
#
# ## The toys behind rare events
#
# *Source: `inference/spectrum.py` and `inference/trials.py`.*
#
# Both the far bands of the expected limit and the count of trials use [importance sampling](12_coverage.ipynb#sec-bands). Any choice of laws to draw from gives the right answer on average. A poor one only makes it noisier.
#
# For the bands, the laws raise or lower the power of each mode in proportion to its eigenvalue, in 17 steps.
# Twelve more put a bump on the weak modes, because with few modes the weakest limits come from a weak mode that is high by chance.
# Each law is combined with a noise estimate that is off by ±1 or ±3 standard errors. Plain noise makes up about a quarter of the toys, for the middle quantiles.
#
# For [the trials](13_look_elsewhere.ipynb#sec-trials), 8,000 toys are drawn once for each octave, with signals that bring $q_0$ near 4, 9, 16, 25, 36 and 52.
# One toy in eight also has its neighbours fitted, since they are costly and their number scatters little.
# A neighbour counts if it shares at least a fifth of the evidence. Such masses are sought near the line, and one or two $f_e$ to each side.
# Where masses lie closer than 0.06 of a frequency bin, their $q_0$ is the same to 1%, and one stands for the rest.
#
# <a id="sec-tuning-reduction"></a>
#
# ## The reduction
#
# *Source: `pipeline/whitening.py`, `pipeline/weights.py`, `pipeline/hours.py` and `pipeline/reduction.py`.*
#
# [The chapter on spectra](06_spectrum.ipynb) explains these steps. Each octave is reduced on its own.
#
# | Choice | Reason |
# |---|---|
# | The rate is halved while it stays above 4 times the octave's top, or 8 times for records under 4,096 samples. Records under 512 samples are left alone. | A filter costs the ends of each record, so short records get a short, gentle one. |
# | The whitening filter has up to four equal real zeros, and the one that leaves the least noise is chosen. | A freely fitted filter would put a notch on a strong line. |
# | A weight rests on 50 amplitudes or more. | A signal raises its own stretch's noise, and so loses up to 1/50. That loss is divided out. |
# | Weights are drawn toward their mean, as far as their scatter is only their own error. | Steady noise then gets even weights. |
# | Bins four times above the smooth spectrum do not count toward a weight. | A steady line says nothing about the noise. |
# | Below 1.95 mHz, where a frame lasts 18 hours, the sidereal hours are weighted too, if their noise differs. | Each mode favours some hours, and one that favours the loud ones would pass for a signal. |
# | Sums are stored for stretches of time called frames, which last an hour or two in the paper's range, on a grid 1.5 times finer than a frame resolves. | The sum at any frequency, over any set of frames, can be rebuilt from them. |
#
# Weights have a weakness: a sensor that has gone deaf is quiet too, and so takes the weight. `pipeline/quiet.py` looks for change points in the log of the noise, and leaves such times out.
#
# | Choice | Reason |
# |---|---|
# | A step is a factor of 2 in power, and 3.5 times what 75% of the other changes in as long a time stay under. | That is four standard deviations. At three and a half, a lull at the Conrad Observatory passes for deafness. A gap gives a smooth change more time. |
# | The change at the same hour of six other days is taken off first. | Nights and shifts are routine. |
# | A spell begins on a step's low side, and lasts while the power is under half the usual one for that hour of the day. | One of its two edges is then enough. The end of a noisy spell is a fall too, but to the usual level. |
# | A spell of over 15% of a campaign is compared with the time before it. Its quietest tenth and its median must both be halved. | The usual level may be the deaf one. A weekend lowers only the days, and a lull only the floor. |
# | The step into it is half to twice its depth, and 2.25 times what 75% of the earlier changes stay under. Or else it is deep beside the earlier scatter, and two thirds of it come within a day. | A slow drift has no such step, and a storm has many. Noise that wanders can hide part of one. |
# | The first twentieth of a campaign may be loud. So may a third of it, if the loud level comes back. | Those are the setting up, and bad days. |
# | A rise with no fall before it counts only if the level then stays. | A storm begins suddenly too, but it fades. |
# | Only octaves from 0.125 Hz are looked at. | Below, an hour's noise is poorly known, and storms make steps of their own. |
# | Stretches with under 5% of the weight are kept. | They could take no more than that from a signal's amplitude. |
#
# A converter goes deaf in another way. Its gain for a small signal is about $1 - 2 e^{-2\pi^2\sigma^2/q^2} \cos(2\pi\mu/q)$, for a step $q$, noise $\sigma$ and an input $\mu$ from the middle of a step.
# That stays within 5% while $q < 2.3\sigma$. The samples then visit three levels or more, and a frame in which they do not is cut.
#
# <a id="sec-tuning-sums"></a>
#
# ## The precision of the sums and results
#
# *Source: `pipeline/transform.py` and `results/finishing.py`.*
#
# A record is evenly sampled, but may start at any instant, so a frame's samples share no grid. Each sample is therefore spread over a few points of a coarse grid, with a kernel that passes only the octave.
# The FFT of that grid, divided by the kernel's transform, gives the sums. This is a non-uniform FFT whose kernel also takes out the carrier.
#
# | Choice | Reason |
# |---|---|
# | The grid has two points for each stored bin, and a sample reaches eight of them. | The kernel's aliases are then near $10^{-7}$. |
# | The spreading and the FFT are in single precision. | The sums are stored so anyway. Records are whitened and detrended first, in double precision, so an offset or a drift costs no digits. |
# | A result's couplings, $q_0$ and noise are rounded to 24 binary places. | That moves them by $3 \times 10^{-8}$ at most, and lets `scan.h5` be compressed. |
#
# ## Summary
#
# - The cut on modes and the grid of the fit change a limit by under 0.1%, and segments by under 1%.
# - A few hundred spare amplitudes measure the noise nearly as well as any number would, and narrow peaks in it are whitened first.
# - The thresholds lean to the safe side, so that a limit holds anywhere in its grid cell.
#
# **Further reading.** [Cowan et al. (2011)](https://arxiv.org/abs/1007.1727) introduce the Asimov data set. [The page on performance](../book/performance.md) has the measured speed and error rates of the whole search.
#
# ## Exercises
#
# **1. On paper.** Take $n$ equal modes with a weak signal, and $m$ spare amplitudes. Show that not knowing the noise level weakens the limit by the factor $(1 + n/m)^{1/4}$.
#
# <details><summary>Solution</summary>
#
# The best fit is $\hat g^2 = P/n - R/m$, as in [the chapter on statistics](07_statistics.ipynb#sec-profiling). The two means have the variances $\sigma^4/n$ and $\sigma^4/m$, and these add.
# So the error of $g^2$ grows by $\sqrt{1 + n/m}$, and the limit on $g$ by the root of that. A heavy axion has many modes, which is why its band must grow with the linewidth.
#
# </details>
#
# **2. Break it.** Keep only the modes above a tenth of the strongest, and fit an axion at 100 times the limit. How much wider is the interval for $g$?

# %% tags=["solution"]
notebook.solution()
widths = {}
for cut in (2e-5, 0.1):
    low, high = asimov(lam[lam > cut * lam[0]], 100 * g_median).interval(3.841)[:, 0]
    widths[cut] = (high - low) / (100 * g_median)
    print(f"cut at {cut:g}: the interval spans {widths[cut]:.0%} of the coupling")
assert widths[0.1] > 1.3 * widths[2e-5], "dropping the weak modes should widen the interval"

# %% [markdown]
# **3. Open.** Your noise has a slope of 20% across the band in which it is measured. Does that bias the limit? What if it has a bend of 20% instead?
#
# <details><summary>Solution</summary>
#
# Here is a start. The spare amplitudes lie on both sides of the line, so a straight slope nearly cancels, and a bend does not.
# Draw toys with `like.sample`, and fit them with `Tables.of` after scaling `R` by a few percent. Count how the coverage and the rate of $q_0 > 9$ change, at a low mass and at a high one.
#
# </details>
