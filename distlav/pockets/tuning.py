"""Every empirical constant of screening, with its reason.

Prices are in units of T, the price of a lone bad meter (`fit.scores.threshold`). A price is
−2 log of how likely the fault is, so a story's loss is its χ² plus its prices.
"""

import numpy as np

from distlav.core.causes import Fault

# Prices

TIE = 0.6  # a smaller lead is odds of under 400 to 1, which decide nothing
PLAIN = 2  # a squared normalised residual that noise does not bring about
# What has a size to fit can mimic any one meter, so it costs more than a meter and a tie. What
# has none must hit the readings by itself.
PRICES = {
    **dict.fromkeys((Fault.OPEN, Fault.CLOSED, Fault.DEAD), 1.2),
    **dict.fromkeys((Fault.TAP, Fault.REACTANCE, Fault.CLOCK), 1.65),
    Fault.SHIFT: 1.9,  # few transformers can shift
    Fault.FROZEN: 1.4,  # and more for each reading, by how far it may have drifted
}
TRANSDUCER = 1.3  # for a P and a Q that are off by one factor
INJECTION, SECOND_OF_INJECTION = 1.7, 0.3  # for the P or the Q of a zero injection, and for both
COPY = 0.3  # for a reading that only repeats another bad one
COPIED = 1e-6  # sigmas; two meters do not come so close by chance
DRIFT = 0.15  # the share by which a flow typically moves while its reading is frozen
VOLTAGE_DRIFT = 0.01  # per unit or radians, likewise
DRIFT_STEPS = 3  # reweighted ones, of a fit that lets frozen readings drift
# The largest size that is believed. A fit that ends there has not found the cause.
BOUNDS = {Fault.TAP: 0.25, Fault.SHIFT: np.pi / 3, Fault.REACTANCE: np.log(12)}
USUAL_SIZES = {Fault.TAP: 0.03, Fault.SHIFT: 0.02, Fault.REACTANCE: 0.5}  # to rank candidates
USUAL_STATUS = 0.05  # the change of voltage across a branch that opens or closes, likewise
LARGEST_FACTOR = 20  # of a wrong transformer ratio; beyond it, two gross errors are likelier
RARE = 0.1  # bad meters in a snapshot that may be expected to pass for a shunt or a transducer
COINCIDENCE = 0.05  # the chance that a bad meter is off by just a shunt's size

# Suspects

FEW_OPPONENTS = 0.22  # j G⁻¹ jᵀ / σ² of a rejected meter. k equal meters would give 1 / k
WEAKLY_CHECKED = 0.5  # the redundancy of an accepted meter that one other might replace
LOSSES = 0.05  # how far two meters on one flow may differ in a residual, as a share of it
WILD_LOSSES = 0.005  # the same for a power so large that only a stout branch could carry it
FEASIBLE = 0.6  # the most that a true P asks of a branch's angle; half for Q
CLUSTER_CHANCE = 1e-3  # that so many meters at a bus are bad by chance; so 1 bus in 1,000 is tried
STRAINED, BY_NOISE = 3.0, 0.003  # an accepted meter so many sigmas off counts too; as noise is
ORDINARY = 5  # typical powers by which a true reading may exceed twice a wrong estimate
GROSS = 200  # sigmas; a larger misfit needs an opponent whose redundancy is lost in rounding

# The search

BALL_SIZES = 24, 96, 384  # nodes. Each is tried if the last cannot see what the whole grid does
CROWDED = 0.15  # suspects a node, from which the largest ball is given up; at twice that, the next
FEWEST_NODES = 1000  # in a smaller grid, a few wrong branches make a crowd
FEW_SUSPECTS = 6  # that a bus on a bad meter can make; more go to a larger ball at once
SEEN = 0.5  # the share of the whole grid's precision that a ball must have, to judge a meter
FAINTLY_CHECKED = 0.01  # a redundancy that it may lack all the same: 40 σ would pass that check
TIGHT = 10.0  # j G⁻¹ jᵀ / σ², below which re-admitted meters do not disturb each other
STRAIGHT, BEND_SHARE = 0.5, 0.1  # χ² by which rows may bend in a step: always; of the misfit
RIDGE, DAMPING = 1e-12, 100.0  # hold what no meter does: a share of the diagonal, and 1 / (0.1 pu)²
LARGEST_STEP = 0.5  # of a fault's size, beyond which its slope says little
MOST_IDLE_STEPS = 8  # without a change of verdict; Gauss-Newton needs 4 from 30° away
MOST_REVISIONS = 8  # changes of verdict that the last factor takes; more would cost half a new one
MOST_REVISED = 1e3  # the factor by which one may change a variance, before rounding takes over
MOST_REJECTIONS = 8  # for the sake of one suspect; a bus has no more meters on one flow
SPARE_REJECTIONS = 3  # of bad meters that a cause brings to light, or of those that mimic it
GROUP_SLACK = 3  # how much looser a meter's estimate may be without its group than without itself
MOST_ROUNDS = 4  # of a pocket, each of which may add a cause
BENEFIT = 3  # ties by which a linear forecast may trail, and still get a full fit
# Or the share of the misfit that it may leave, for a large fault bends the rows. The best forecast
# need only explain that share.
UNFORESEEN = 0.2
FAINT_PULL = 0.03  # of the strongest, at a branch's fault that is then not worth a forecast
FORECASTS, TRIALS = 8, 4  # faults of each kind that get a linear fit; of all, a full one
LENIENCE = 4.0  # a linear forecast may miss a rejected reading by twice its sigma
MOVED = 2  # sigmas, by which two stories' estimates of a meter count as different

# Passes over the whole grid

MOST_PASSES = 40  # hostile data take about 10
ROUGH_STEPS = 4  # of a pass's fit, which takes 2 but for stragglers
ALL_BUT_RIGHT = 0.05  # the verdicts of a warm start's fit that may look wrong, over the rejections
MOST_CALLS = 2  # of one suspect, for each size of ball; rival proposals could take turns for ever
MOST_RETURNS = 2  # of one meter; on a bend of the model, it can fit only while it is out
TWINS = 0.01  # the share by which the scores of two meters that only check each other may differ
CROWD = 2.5  # rejections for one misfit; a pair sorts itself out, for both come back
CALM = 0.02  # the share of the rejected meters that may still be changing when hearings begin
HASTE = 2  # passes after which they begin anyway: a wrong branch would lose one meter a pass
NOISE_FLOOR = 2e-5  # the share of the verdicts that noise keeps on the wrong side of T
SETTLED_SIZE = 0.1  # standard deviations, within which a parameter has found its size

# Hopeless inputs

MOST_MISFITS = 0.45  # of the meters; with more, the rejected ones might as well be the right ones
MOST_SUSPECTS = 0.08  # of the meters, that agree against the grid; 15% of gross errors make 0.5%
FEWEST_METERS = 50  # in a smaller grid, one fault can put out any share of them

# Doubt

ASTRAY = 4.0  # of its own standard deviations, by which a tie must be able to move a bus
MATERIAL = 2.5e-3  # per unit, likewise: half of what would mislead an operator
MERE_POSSIBILITY = 5e-3  # the same, where nothing speaks against a meter
ROUNDING = 1e-8  # the same, where the estimate is known to be off
REFUTED = 2  # times what the other story of a tie could save, as the strain is only linear
MOST_SOLVES = 6  # for grounds that push the same meter; further ones share the last
MOST_TRACES = 64  # further solves, for grounds that reach past a small ball; then past the next
BARELY_CHECKED = 0.1  # a redundancy at which an error of 14 σ passes
UNOPPOSED = 0.5  # j G⁻¹ jᵀ / σ² of a rejected meter, which the meters beside it hardly outweigh
DIRTY, HUGE = 1e-3, 20  # with this share of bad meters, so many typical powers are outlandish
ABNORMAL = 0.2  # and so is an estimate that many per unit from its bus's usual voltage
UNKNOWN_ERROR = 0.05  # what an unchecked voltage or angle may be off by, in per unit or radians
