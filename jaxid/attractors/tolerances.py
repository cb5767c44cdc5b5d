"""Every number that a verdict rests on, with its reason. The rules and the measurements read these.

Distances from a cycle or on a torus are shares of the orbit's range. Depths and growths are natural
logarithms.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    # Divergence and failure.

    # A whole round that adds less than this share to the time has come to a standstill.
    standstill: float = 1e-14
    # So has a step this short, since it is about to underflow.
    shortest_step: float = 1e-290
    # A state that still changes by this share of its size in such a round is on its way to
    # infinity.
    racing: float = 1e-3
    # Beyond this size, a standstill means that a power of the state has overflowed.
    overflowing: float = 1e30
    # A state may pass a bound by this many solver tolerances before the model is blamed.
    beyond_bounds: float = 100
    # A run of given length is given up early if its pace would take this many budgets of steps.
    hopeless_budgets: float = 2
    # A state that ends this many times its start, and grew by the second factor in the late half of
    # the run, is bound by nothing that a model could mean.
    runaway: float = 1e12
    runaway_lately: float = 1e3
    # An escape that speeds up makes the steps shrink. They fall below this share of their length
    # each time that their count doubles, while the state grows by the second factor.
    quickening_pace: float = 0.7
    quickening_growth: float = 2
    # It has diverged once it is this far beyond every number in the equations and its reciprocal.
    beyond_the_model: float = 1e6

    # Equilibria.

    # Newton's method is worth a try once no state moves more than this share of its peak in a
    # round.
    quiet: float = 0.3
    # After a try that proves nothing, the run grows by this factor before the next.
    retry: float = 1.5
    # From so near a root, Newton's method needs fewer iterations than this.
    newton_iterations: int = 12
    # The farthest that an orbit may be from its equilibrium, as a share of each state's size.
    near_point: float = 0.1
    # A population may move by this share of itself, which lets it reach its face despite rounding.
    reach_of_face: float = 1.01
    # Beside a face other than zero, a distance below this share of the face's value is rounding.
    face_resolution: float = 1e-6
    # The linear terms rule if the nonlinear ones are below this share of the weakest damping.
    nonlinear: float = 0.2
    # An orbit within this many solver tolerances has arrived. A loose tolerance counts as the
    # second.
    arrived: float = 10
    loosest_arrival: float = 1e-6
    # At its stability limit the solver jitters by this many tolerances, but never beyond the second
    # figure. That is near enough once the third count of steps has passed.
    jitter: float = 300
    widest_jitter: float = 1e-2
    late_steps: float = 4096
    # A species below this share of its peak is rare, and so is a growth rate beside the fastest. If
    # both are, the nonlinear terms may yet bring it back.
    negligible: float = 1e-6
    # A rate that does not vanish is followed for at least this share of its state's own time scale.
    begun_to_relax: float = 1e-2
    # A population that falls more slowly than this power of time has come to rest.
    least_power: float = 0.1
    # On its way in, an orbit may swing this many times as far from the point as it is now.
    overshoot: float = 10
    # Under forcing, a point must be at rest at these multiples of the present time. They are in no
    # simple ratio, so that no period fits them all.
    later_times: tuple[float, ...] = (1.0137, 1.171, 1.618, 2.718, 31.41, 997.3)
    # The Jacobian then agrees within this many times the noise of its eigenvalues.
    same_jacobian: float = 1e3
    # A spiral is watched until its amplitude should have fallen by this log, which is to a half.
    spiral_decay: float = 0.7
    # Its decay lies between these multiples of the linear rate. A faster one may end on a cycle.
    slowest_spiral: float = 0.5
    fastest_spiral: float = 2.5

    # Invasion thresholds.

    # A species is on its way out below this share of its peak.
    rare_at_threshold: float = 1e-3
    # Its decline as 1 / t has a rate of 1 / t. A rate this many times faster is exponential.
    algebraic: float = 3.0
    # The residents, which it barely disturbs, lie this near their own equilibrium.
    near_residents: float = 1e-2
    # From so near, Newton's method needs fewer iterations than this.
    resident_iterations: int = 5
    # The second-order term has a sign if it is this share of the fastest rate.
    curvature: float = 1e-3
    # The species already moves as that term alone says, to within this share.
    second_order: float = 0.5

    # Recurrence.

    # A return this close is worth the cost of shooting.
    close_return: float = 0.01
    # An anchor is given up once it is older than this share of the run, so any period is seen in
    # time.
    anchor_age: float = 1 / 3
    # Each round keeps this share of the growth before it, which spans about a quarter of the run.
    growth_memory: float = 2 / 3
    # With more recent growth than this, a close return is a chance meeting in chaos.
    chance_growth: float = 6.0
    # A population this deep, whose peaks fall by this share of its range, is left out of returns.
    faded: float = 2.0
    falling_peaks: float = 0.05
    # An orbit that closes this many times in a row, yet is not proved stable, is on an unstable
    # cycle.
    repeats: int = 6
    # A state's range counts as at least this share of the liveliest one's, and the second share of
    # its own scale. A resting state would otherwise look like noise.
    least_range: float = 1e-3
    point: float = 1e-6

    # Shooting.

    # Newton's method on a return map needs fewer laps than this, with all its restarts.
    laps: int = 10
    # A lap is tighter than the run, and may take this many times its steps, and the second more.
    lap_steps: float = 200
    spare_steps: float = 4096
    # The solver tolerance of a lap around a large, strongly attracting cycle, and its largest share
    # of the run's. The tangents' is the third factor looser.
    lap_rtol: float = 1e-7
    lap_rtol_share: float = 0.1
    tangent_slack: float = 10
    # A small range or a weak attraction each tighten that by at most this factor, down to rounding.
    most_tightening: float = 1e-3
    tightest_rtol: float = 1e-13
    # A lap counts if its tolerance was within this factor of what it turned out to need.
    precise: float = 3
    # A multiplier this near 1 magnifies a residual of so many tolerances, which is the lap's own
    # error.
    nearly_neutral: float = 1e-3
    noisy_residual: float = 10
    # The return may come this share of a period late. It may come as early, but by no more than the
    # second share of the time between two returns.
    slack: float = 0.1
    early_return: float = 0.4
    # In a burst of more spikes than this, each is much like the next. The lap then ends at the
    # closest return within the second share of a period.
    many_returns: float = 16
    burst_slack: float = 0.02
    # An orbit that looks chaotic gets a lap at the end of its run, in case it has just settled.
    # Once that lap has stretched by this log, the solver's error is as large as a cycle.
    hopeless_growth: float = 16.0
    # An exact return before this share of the lap shows a shorter period.
    shorter: float = 0.75
    # Directions that the map moves less than this are neutral, and Newton's method leaves them
    # alone.
    still: float = 1e-6
    # Only rounding separates a frozen state's row of a return map from the identity's.
    frozen: float = 1e-11
    # The farthest that an orbit may be from its cycle.
    near_cycle: float = 0.15
    # A correction this small ends the shooting, if the lap's ends are also nearer than the second.
    closed: float = 3e-5
    largest_residual: float = 1e-3
    # A multiplier this near 1 is neutral, and one that is the second figure above 1 is unstable.
    neutral: float = 1e-5
    unstable: float = 1e-3
    # At the orbit, the map's contraction differs by at most this share from that on the cycle.
    same_contraction: float = 0.5
    # Nothing draws an orbit to a neutral cycle, so the orbit itself must close to this, after
    # corrections of at most the second figure.
    neutral_closed: float = 2e-7
    neutral_moved: float = 9e-5
    # If the correction is this share of the gap, the gap lies along a direction that does contract.
    contracting_gap: float = 0.5
    # The multipliers of a cycle of more loops than this are sensitive. It gets further laps, each
    # with a tolerance this much finer, until two agree on the largest to this share.
    few_loops: float = 2.5
    finer: float = 30
    agreed: float = 0.01
    # That ends at this tolerance, and is needless for a multiplier below the second figure.
    finest_refinement: float = 1e-11
    superstable: float = 1e-4
    # A multiplier below this share of the largest is lost in the error of the return map. Its
    # exponent is averaged twice over so many laps, after as many that align the tangents.
    resolved: float = 1e-3
    averaged_laps: int = 8
    # The error of a lap's result is about this many times its tolerance.
    lap_error: float = 100

    # Survivors.

    # A fading population this deep no longer affects the others.
    no_influence: float = 18.0
    # Newton's step for a log density that tends to minus infinity is -1 or beyond, and is many
    # times its drift over a lap.
    endless_step: float = 0.9
    endless_drifts: float = 4
    # That step is damped to nothing once the state affects the lap by less than this.
    no_feedback: float = 0.25
    # A species was put on its face rightly only if it declined at that rate, within this factor.
    same_decline: float = 3
    # Off a cycle, a population is rare at this depth, and persists if its peaks in the two halves
    # of the run differ by less than the second log.
    rare: float = 9.0
    steady_peaks: float = 1.5
    # A compartment dwindles on a cycle if it is below this share of its peak, and loses the second
    # share of itself in a lap.
    faint: float = 1e-2
    lost_in_a_lap: float = 1e-4
    # Off a cycle, its peaks must fall to this share from one half of the run to the next.
    fallen: float = 0.1
    # Below this share of its peak the solver no longer follows it, so no decline need be seen.
    unresolved: float = 1e-25
    # Its fate stays open until it is below this share of its peak.
    all_but_gone: float = 1e-9
    # Two vanishing states keep their ratio if their rates agree to this share.
    steady_ratio: float = 5e-4
    # A living group is lost to floats if it sinks to the first size, and rises to the second.
    lost_trough: float = 1e-284
    above_trough: float = 1e-190

    # Heteroclinic cycles.

    # A state has recovered from a dip once it is back within this depth.
    recovered: float = 30.0
    # A dip is deeper than the last by this factor.
    deepening: float = 1.1
    # Dips have no end once this many have deepened, and the next is beyond the second depth.
    recoveries: int = 2
    bottomless: float = 2000.0

    # An orbit that has slowed to this share of its speed may have passed a saddle, once it has
    # sped up again by the second factor.
    crawl: float = 1e-3
    sped_up: float = 30.0
    # So may a cycle whose period changes by this share with the error of its lap.
    unsure_period: float = 1e-2
    # An error at a saddle is felt as its square root, so a cycle that this moves so much is a sign.
    steep_period: float = 0.02
    # A test orbit is set down this far from it, towards the initial state.
    set_down: float = 1e-4
    # It has this tolerance, and is given up after so many steps in all, or after the third number
    # in which it has not passed a saddle within the fourth times its first distance.
    tour_rtol: float = 1e-12
    tour_steps: float = 2**16
    steps_between_saddles: float = 2**13
    lingering: float = 3.0
    # It passes a saddle within this share of the states' sizes, and has reached one at the second.
    near_saddle: float = 0.05
    at_saddle: float = 1e-5
    # The saddles attract it once it crawls past one at this share of its first distance. A chaotic
    # orbit also comes nearer now and then, but not nearly as near as it was set down.
    nearer: float = 1 / 3

    # Averages, and chaos.

    # A rate is not zero beyond this many standard errors.
    sigmas: float = 3.0
    # An error is trusted if it comes from this many rounds.
    fewest_rounds: int = 8
    # A tangent's length swings along an attractor by about this log, which is a floor for errors.
    swing: float = 1.0
    # The ranges in the two halves of a run agree within this factor, or the orbit is not bounded.
    same_span: float = 5
    # An orbit whose range is below this share of its scale is still settling on a point.
    least_span: float = 1e-5
    # Chaos stretches the tangent by this log in all, and by the second in each half of the run.
    # Regular motion stretches it only in proportion to time.
    growth: float = 12.0
    half_growth: float = 4.0
    # The late half's exponent is at least this share of the whole's, or the chaos may be dying out.
    lasting: float = 0.3

    # A state drifts if its ranges in the two halves overlap by less than this share of the lesser.
    # At the pace at which it slows down, it must also have the second share of its size yet to go.
    overlap: float = 0.5
    far_to_go: float = 1e-3

    # Chaos that ends. Times are in units of 1 / exponent.

    # An orbit has left the chaos once it has not stretched for this long.
    calm: float = 20.0
    # A sibling that is so calm has settled if it grows at less than this share of the exponent, or
    # else after the second time. It has also left once it is the third number of ranges away.
    regular: float = 0.05
    longest_calm: float = 200.0
    far_from_chaos: float = 1.0
    # A sibling starts at the mean, and is pulled halfway back after each of so many laps. That
    # leads it to any simple cycle or point around which the chaos turns.
    damped_laps: int = 8
    # It is then kicked at this interval, and needs no finer tolerance than the second.
    between_kicks: float = 5.0
    sibling_rtol: float = 1e-4
    # The first kicks are up to this share of the range. They go on for the second share of the
    # run, but for no less than a calm, and for no longer than the third number.
    first_kick: float = 0.3
    kicked_share: float = 0.1
    first_patience: float = 50.0
    # If they end the chaos, the next are this much softer, and go on this many times as long.
    softer: float = 6.0
    more_patience: float = 3.0
    # Chaos that kicks of so many sizes have ended may be a transient.
    sizes_of_kick: int = 5

    # The longer look at an exponent near zero.

    # It is divided into this many blocks, and may take the second factor times the run's steps.
    blocks: int = 12
    look_steps: float = 4
    # It spans the late half of the run, or this many times that if weak chaos is suspected.
    weak_span: float = 2
    # It is given up once the stretching has fallen by this log, as it does on the way to a cycle.
    contracted: float = 6.0
    # Smoothing hides scatter: the steps between levels vary about this much less than those of
    # blocks.
    smoothed: float = 2.0
    # Levels whose changes add up to this share of their sizes go one way, and are no slow swing.
    one_way: float = 0.99

    # Tori.

    # The extremes agree between the halves of the run to this share of the range.
    steady_range: float = 0.02
    # The averages of the stretching are level within this log.
    level: float = 0.03
    # Where volume is kept nothing attracts, so they need only stay within this log of the shear
    # between neighbouring tori. The flow's divergence is then below the second share of its terms.
    shear: float = 0.7
    no_divergence: float = 1e-12
    # The closest return times its number is at least this, or the orbit may be a neutral cycle.
    spread: float = 1e-3
    # Late returns come this many times as close as any of the first few, which a spiral's do not.
    fills: float = 0.1
    first_returns: int = 8
    # Those are sought in at most this share of the look, and count as no farther than the second.
    first_share: float = 0.5
    farthest_return: float = 0.5
    # Most candidates are long cycles, which show it by these shares of the look.
    early_shares: tuple[float, float] = (0.1, 0.3)
    # The best return repeats an earlier one if their times fit to this share of a return.
    same_lap: float = 0.25
    # On a torus the best return, if the nth, is about 1/n away. One this much closer is a cycle's.
    uneven: float = 0.02
    # The most stretching across the flow from one close return to the next.
    stretch: float = 0.08
    # A tube thinner than this is a cycle, and this much stretching or shrinking is no torus.
    thinnest: float = 3e-3
    drifted: float = 9.0

    # Maps. Distances are shares of the states' sizes, and growths are logs of multipliers.

    # A return this close is exact but for rounding.
    exact_return: float = 1e-13
    # Two points of a closed cycle that are this close are one.
    same_iterate: float = 1e-9
    # Newton's method leaves alone a direction whose multiplier is this near 1.
    newton_shift: float = 1e-10
    # A smaller growth over a lap is none. A double multiplier has the square root of rounding.
    neutral_growth: float = 1e-7
    # A multiplier that is this far below the largest is lost in rounding.
    resolved_growth: float = 20.0
    # A species is dying out only if it declines at its rate when rare, to within this share.
    same_rate: float = 0.1
    # At this depth it is rare beyond doubt, whatever its rate.
    unseen_depth: float = 200.0
    # A species that survives is never at that depth for this share of the run at a time.
    longest_absence: float = 0.2
    # An orbit that creeps towards a fixed point has narrowed to this share in half of the run.
    narrowed: float = 0.8
    # Weighted averages are first taken over this many iterations, and then over twice as many.
    first_stretch: float = 1024
    # They agree to the first figure on an invariant circle, and its rotation to the second.
    same_average: float = 1e-7
    same_rotation: float = 1e-5
    # Shear gives an exponent of 1 / time, and so less than this many times that.
    sheared: float = 2.0
    # An orbit that grows a tangent vector by this log in one stretch is not worth a longer one.
    hopeless_look: float = 20.0
    # An exponent below this share of the best return's gap is too weak to lock the orbit.
    locking: float = 0.1

    # Delays.

    # Two resolutions agree on a period to the first share, and on an exponent to the second.
    same_period: float = 1e-3
    same_exponent: float = 0.05
    # Their extremes and means agree to these shares of the range, on a cycle and off one.
    same_cycle: float = 0.02
    same_irregular: float = 0.15
    # A buffer's steps are too long if their error within a step is so many solver tolerances.
    rough_steps: float = 16
    # As a share of a population's own size, it may be this many times that.
    rough_dips: float = 20
    # Two stretches on a cycle agree to this share of the range, which is above the steps' error.
    same_stretch: float = 3e-4
    # A state persists if its largest sizes in two stretches differ by less than this log.
    same_size: float = 0.5
    # A delay line is too coarse if its last coefficients are this share of its range.
    rough_line: float = 0.02
    # A lap takes one more tangent vector for so many values in the lines.
    lines_per_vector: int = 20

    # Invariant sets and accumulators.

    # An orbit has left an invariant set once it is this far from it, as a share of its states.
    left_set: float = 1e-4
    # States that should be equal have parted once they differ by this share of their size.
    parted: float = 1e-3
    # A mean rate below this share of the rate's own range, or of the state in the time so far, is
    # zero.
    no_growth: float = 1e-5


TOLERANCES = Tolerances()
