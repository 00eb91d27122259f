"""What the C of all runners has in common. A line that ends in ``@flag`` is there only if so."""

HEADER = """\
#ifndef DDC_${name}_H
#define DDC_${name}_H

#include <float.h> @double
#include <stddef.h>
@double
#if DBL_MANT_DIG < 53 @double
#error "double is too short on this target. Export the design again with precision='float'." @double
#endif @double

#ifdef __cplusplus
extern "C" {
#endif

typedef $real ${name}_real;

/* The lengths of u, y and setpoint. */
enum { ${name}_INPUTS = $inputs, ${name}_MEASURED = $measured, ${name}_TRACKED = $tracked };

typedef struct {
    /* How many samples in a row, up to the latest, had a NaN or infinite measurement. Stop the
     * rig if this grows: the loop is open meanwhile. It stays at its largest value. */
    unsigned long skipped;
    /* The inputs' limits. A reset sets those of the design; you may change them after it. */
    ${name}_real low[$inputs], high[$inputs];

    /* The rest is private. */
    ${name}_real u[$inputs], rest[$inputs]; /* the last input, and that at the start */
    ${name}_real wanted[$inputs], fine[$inputs]; /* in sum, u unlimited, less rest */ @excess
    ${name}_real excess[$inputs]; /* what a limit or an override added to that */ @excess
    ${name}_real origin[$measured], setpoint[$tracked]; /* origin is the y that goes with rest */
    ${name}_real s[$states]; /* the controller's state */ @states
    ${name}_real carry[$states]; /* what rounding has left out of s */ @states @float
    ${name}_real past[$inputs][$memory]; /* a ring of the past inputs, less rest */ @ring
    size_t newest; @ring
    unsigned char started, aimed; /* whether there has been a measurement, and a set point */ @first
} ${name}_state;

/* Start without a bump, as if the plant had rested at input u. Call this before all else.
 * If u is NULL, or not finite, the operating point's is taken. One beyond a limit is moved to it.
 */
void ${name}_reset(${name}_state *state, const ${name}_real *u);

/* Take this sample's measurement y, and write the input to hold until the next sample into u.
 * If setpoint is NULL, or not finite, the last one stays. Before any is given, that is
 * the first measurement. @first
 * the operating point. @point
 * If y is not finite, u is the last input, the controller's state stays, and skipped counts up.
 * Here, an array is not finite if any entry is NaN, or as large as $largest. */
void ${name}_step(${name}_state *state, const ${name}_real *y, const ${name}_real *setpoint,
    ${name}_real *u);

/* If the input was overridden, pass the one that really acted just before the next step. The
 * controller follows it, and takes over without windup. NULL, or a u not finite, is ignored. */
void ${name}_applied(${name}_state *state, const ${name}_real *u);

#ifdef __cplusplus
}
#endif

#endif
"""

SOURCE = """\
/* Written by ddc. $name.h says what this controller is, and how to call it. */
#include "$name.h"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) \\
    || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile this file without fast math, which drops its tests for NaN and reorders its sums."
#endif

static int ${name}_finite(const ${name}_real *values, size_t count)
{
    size_t i;
    if (!values) return 0;
    for (i = 0; i < count; i++) {
        if (!(values[i] > -$largest && values[i] < $largest)) return 0;
    }
    return 1;
}

static ${name}_real ${name}_limited(const ${name}_state *state, size_t i, ${name}_real u)
{
    return u < state->low[i] ? state->low[i] : u > state->high[i] ? state->high[i] : u;
}

/* Knuth's two-sum: a change too small to move s is carried until it does. */ @states @float
static void ${name}_add(${name}_state *state, size_t i, ${name}_real change) @states
{ @states
    state->s[i] += change; @states @double
    const ${name}_real old = state->s[i], due = change + state->carry[i]; @states @float
    const ${name}_real sum = old + due, taken = sum - old, kept = sum - taken; @states @float
    state->carry[i] = (old - kept) + (due - taken); @states @float
    state->s[i] = sum; @states @float
} @states
@states
static const ${name}_real ${name}_weights[] = { @ring
$weights @ring
}; @ring
@ring
/* Sum count past values of an input, from this age back, with the weights from first on. */ @ring
static ${name}_real ${name}_delayed(const ${name}_state *state, size_t input, size_t age, @ring
    size_t first, size_t count) @ring
{ @ring
    ${name}_real sum = 0; @ring
    size_t i, at = state->newest + age; @ring
    for (i = 0; i < count; i++, at++) { @ring
        if (at >= $memory) at -= $memory; @ring
        sum += ${name}_weights[first + i] * state->past[input][at]; @ring
    } @ring
    return sum; @ring
} @ring
@ring
static ${name}_real ${name}_excess(const ${name}_state *state, size_t i, ${name}_real u) @excess
{ @excess
    return ((u - state->rest[i]) - state->wanted[i]) - state->fine[i]; @excess
} @excess
@excess
static void ${name}_aim(${name}_state *state)
{
$aims
}

void ${name}_reset(${name}_state *state, const ${name}_real *u)
{
    const int given = ${name}_finite(u, $inputs);
    ${name}_real rest[$inputs];
    size_t i;
    for (i = 0; i < $inputs; i++) rest[i] = given ? u[i] : 0; /* u may lie within state */
    for (i = 0; i < sizeof *state; i++) ((unsigned char *)state)[i] = 0;
$starts
    ${name}_aim(state); @point
    for (i = 0; i < $inputs; i++) {
        if (given) state->rest[i] = ${name}_limited(state, i, rest[i]);
        state->u[i] = state->rest[i];
    }
}

void ${name}_applied(${name}_state *state, const ${name}_real *u)
{
    size_t i;
    if (!${name}_finite(u, $inputs)) return;
    for (i = 0; i < $inputs; i++) {
        if (u[i] != state->u[i]) state->excess[i] = ${name}_excess(state, i, u[i]); @excess
        state->u[i] = u[i];
    }
}

void ${name}_step(${name}_state *state, const ${name}_real *y, const ${name}_real *setpoint,
    ${name}_real *u)
{
    ${name}_real wanted[$inputs];
    ${name}_real change[$states]; @states
    size_t i;

    if (${name}_finite(setpoint, $tracked)) {
        for (i = 0; i < $tracked; i++) state->setpoint[i] = setpoint[i];
        state->aimed = 1; @first
    }
    if (!${name}_finite(y, $measured)) {
        if (state->skipped + 1 != 0) state->skipped++;
        for (i = 0; i < $inputs; i++) u[i] = ${name}_limited(state, i, state->u[i]);
        return;
    }
    state->skipped = 0;
    if (!state->started) { @first
        for (i = 0; i < $measured; i++) state->origin[i] = y[i]; @first
        if (!state->aimed) ${name}_aim(state); @first
        state->started = 1; @first
    } @first
@states
    /* Follow the input that really acted, which prevents windup. */ @follows
$follows @follows
    state->newest = (state->newest ? state->newest : $memory) - 1; @ring
    for (i = 0; i < $inputs; i++) { @ring
        state->past[i][state->newest] = state->u[i] - state->rest[i]; @ring
    } @ring

$wanted
$fine @excess
$changes @states

    for (i = 0; i < $states; i++) ${name}_add(state, i, change[i]); @states
    for (i = 0; i < $inputs; i++) {
        ${name}_real under, over; @excess
        state->wanted[i] = wanted[i]; @excess
        under = ${name}_excess(state, i, state->low[i]); @excess
        over = ${name}_excess(state, i, state->high[i]); @excess
        state->excess[i] = under > 0 ? under : over < 0 ? over : 0; @excess
        u[i] = state->u[i] = ${name}_limited(state, i, state->rest[i] + wanted[i]);
    }
}
"""
