/*
 * Preloaded into ntpd-rs, which exits if it may not adjust the clock, and has no option to only
 * measure. Each adjustment becomes a query. The daemon still runs without CAP_SYS_TIME.
 */
#define _GNU_SOURCE
#include <sys/syscall.h>
#include <sys/timex.h>
#include <time.h>
#include <unistd.h>

int clock_adjtime(clockid_t clock, struct timex *request)
{
    request->modes = 0;
    return syscall(SYS_clock_adjtime, clock, request);
}

int ntp_adjtime(struct timex *request)
{
    return clock_adjtime(CLOCK_REALTIME, request);
}
