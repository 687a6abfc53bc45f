/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Chooses how a correction is divided between a response's two timestamps.
 *
 * Let `up` be the request's correction and `down` the response's. The plain way is to move the
 * receive timestamp back by `up` and the transmit timestamp forward by `down`, so that the server's
 * interval (transmit - receive) grows by up + down. Any other growth gives the same offset by RFC
 * 5905, as long as both shifts are cut by the same amount. But many clients use another formula, or
 * refuse some intervals, and the request tells which of them it may be from:
 *
 *   request                    client             what it does
 *   no transmit timestamp      lwIP, MicroPython  sets its clock to the transmit timestamp
 *                              ezTime             adds half its round trip to that
 *   version 3                  Kronos, TrueTime   refuses an interval of 100 ms or more
 *   echoes the last response   chrony's xleave    can combine halves of two exchanges
 *   any other                  lwIP with checks   sets its clock to the transmit timestamp
 *                              OpenNTPD           refuses a negative delay
 *
 * Durations here are in the unit of corrections, nanoseconds × 65536.
 */
#pragma once

#include "packet/timestamps.h"
#include "roles/state.h"

#define MILLISECOND (1000000LL << CORRECTION_FRACTION_BITS)

/* The clients that refuse 100 ms round each timestamp to milliseconds first. */
#define REFUSED_INTERVAL (100 * MILLISECOND)
#define LONGEST_INTERVAL (98 * MILLISECOND)

/* The router's and the client's clocks may each be off by 500 ppm, together about 1 in 2^10. */
#define RATE_ERROR_SHIFT 10

/* What the router has measured of an exchange. */
struct measured {
    __s64 up;
    __s64 down;
    __s64 calibration; /* the part of those two that is configured latency */
    __s64 interval;    /* as the server wrote it */
    __s64 round_trip;  /* from the request's arrival to the response's departure */
};

static __always_inline __s64 at_least(__s64 value, __s64 low)
{
    return value < low ? low : value;
}

static __always_inline __s64 at_most(__s64 value, __s64 high)
{
    return value > high ? high : value;
}

/*
 * How much the server's interval should grow for a client that does not interleave, and that might
 * read only the transmit timestamp.
 */
static __always_inline __s64 wanted_growth(const struct measured *it, __s64 interval, __u16 flags)
{
    /* With less than this, the transmit timestamp would go back, and lwIP would be worse off. */
    __s64 least = it->up - it->down;

    /*
     * ezTime is ahead by (up - down + interval) / 2. If that is negative, the transmit timestamp
     * may go forward by twice as much before ezTime is worse off, and lwIP needs all of that.
     */
    if (flags & REQUEST_NO_TIMESTAMP)
        return at_least(it->down - it->up - 2 * interval, least);

    /* OpenNTPD on a slow clock measures a shorter round trip than the router does. */
    __s64 room = it->round_trip - (it->round_trip >> RATE_ERROR_SHIFT) - interval;

    return at_least(at_most(it->up + it->down, at_least(room, 0)), least);
}

/* The "cut": the amount to take off both `up` and `down`. `flags` are those of the request. */
static __always_inline __s64 cut_for_client(const struct measured *it, __u16 flags)
{
    __s64 total = it->up + it->down;
    __s64 interval = at_least(it->interval, 0);

    /*
     * An interleaving client can take the receive timestamp from one exchange and the transmit
     * timestamp from the one before, so the cut must be the same in both. Leaving out the
     * calibration is such a cut, and what remains was measured, so it fits into the round trip.
     */
    if (flags & REQUEST_INTERLEAVED)
        return it->calibration >> 1;

    __s64 growth = flags & REQUEST_MAY_INTERLEAVE ? total - it->calibration
                                                  : wanted_growth(it, interval, flags);
    /*
     * An interval longer than the round trip gives a negative delay, after which OpenNTPD does not
     * ask that server for 50 minutes.
     */
    __s64 longest = it->round_trip;

    if (flags & REQUEST_VERSION_3 && !(flags & REQUEST_NO_TIMESTAMP) && interval < REFUSED_INTERVAL)
        longest = at_most(longest, LONGEST_INTERVAL);
    return (total - clamp(growth, -interval, at_least(longest - interval, 0))) >> 1;
}
