"""The coefficients of an explicit Runge-Kutta pair of orders 6 and 5.

Source: Tsitouras and Famelis, Phase-fitted modified Runge-Kutta pairs of orders 6(5), ICNAAM 2006,
in the more precise form that Peter Stone has tabulated.
"""

import numpy as np

# The weights of each stage after the first. The last stage is the end of the step.
STAGES = tuple(map(np.array, (
    [0.09289617486338798],
    [0.032071588978166386, 0.11250672427484566],
    [0.05421686746987952, 0, 0.16265060240963855],
    [0.656598126617284, 0, -2.4972770465185183, 2.4086789199012344],
    [-1.7212338830272755, 0, 7.223107511920211, -5.4959191727393515, 0.7059099506260772],
    [4.128671897161615, 0, -16.91402530428944, 14.328981321740587, -1.553355090373531,
     1.004727175760767],
    [4.468607842844296, 0, -18.34544186942965, 15.52377072335432, -1.7228800213316942,
     1.0815157174021452, -0.005572392839416983],
    [0.06423090937210832, 0, 0, 0.3328618246994211, 0.2678592291657781, 0.17986389967093872,
     1.5107578480576216, -1.3555737109658679],
)))  # fmt: skip
SHARES = np.array([17 / 183, 12 / 83, 18 / 83, 71 / 125, 42 / 59, 199 / 200, 1, 1])
# Any multiple of the published estimate is the difference from some formula of fifth order. With
# this one, an orbit is as accurate as Tsit5 makes it at the same tolerance.
ERROR = 0.125 * np.array(
    [0.0019328139549844373, 0, 0, -0.007341694936362553, 0.03186168780166909, -0.04077637672510381,
     0.3603165085289324, -0.35265960529078644, 1 / 150]
)  # fmt: skip
# How far the middle of a step lies from the cubic through its ends. These weights are of fourth
# order, and were chosen to make the residuals of the next two orders small.
BULGE = np.array(
    [-0.09638330861149097, 0, 0, 0.17770140491863476, -0.036113097194380855, -0.0701738405749345,
     -1.3920006115644346, 1.262150067860389, 0.15481938516621746]
)  # fmt: skip
