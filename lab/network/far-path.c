// SPDX-License-Identifier: MIT
/*
 * The lab's path from the provider to a server: passes frames between two interfaces, each after a
 * delay. It stands in for netem, which not every kernel has.
 *
 * Usage: far-path INTERFACE INTERFACE DELAY_US JITTER_US SECONDS
 *
 * Each frame waits for the delay plus a random part of the jitter, and none overtakes another. A
 * timer wakes tens of microseconds late, so the program spins before an NTP frame is due.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <time.h>

#define FRAMES 4096 /* 10 ms of the smallest frames at 250 Mbit/s */
#define MAX_FRAME 1536
#define SPIN_NS 150000
#define NTP_PORT 123
#define NS_PER_SECOND 1000000000LL

struct frame {
    int64_t due_ns;
    size_t length;
    bool is_ntp;
    uint8_t octets[MAX_FRAME];
};

/* One direction. `next_ntp` is the first waiting NTP frame, or `tail` if there is none. */
struct way {
    int from, to;
    uint64_t head, next_ntp, tail;
    struct frame frames[FRAMES];
};

static struct way ways[2];
static int64_t delay_ns, jitter_ns;

static void require(bool has_worked, const char *what)
{
    if (has_worked)
        return;
    perror(what);
    exit(1);
}

static int64_t ns_of(struct timespec time)
{
    return time.tv_sec * NS_PER_SECOND + time.tv_nsec;
}

/* By the clock of the kernel's receive timestamps. */
static int64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return ns_of(now);
}

static int open_interface(const char *name)
{
    int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK, 0), on = 1, buffer = 8 << 20;
    struct sockaddr_ll address = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(ETH_P_ALL),
        .sll_ifindex = if_nametoindex(name),
    };

    require(fd >= 0 && address.sll_ifindex &&
                !setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof(on)) &&
                !setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &buffer, sizeof(buffer)) &&
                !setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &buffer, sizeof(buffer)) &&
                !setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &on, sizeof(on)) &&
                !bind(fd, (struct sockaddr *)&address, sizeof(address)),
            name);
    return fd;
}

static bool is_ntp(const struct frame *frame)
{
    const uint8_t *ip = frame->octets + ETH_HLEN;
    bool is_ipv6 = ip[0] >> 4 == 6;
    const uint8_t *udp = ip + (is_ipv6 ? 40 : 20);

    return frame->length >= 90 && ip[is_ipv6 ? 6 : 9] == IPPROTO_UDP &&
           ((udp[0] << 8 | udp[1]) == NTP_PORT || (udp[2] << 8 | udp[3]) == NTP_PORT);
}

static struct frame *frame_at(struct way *way, uint64_t index)
{
    return &way->frames[index % FRAMES];
}

/* Takes one frame, if one has come. Its delay counts from the kernel's timestamp. */
static bool receive(struct way *way)
{
    struct frame *frame = frame_at(way, way->tail);
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct timespec))];
    struct iovec data = {frame->octets, sizeof(frame->octets)};
    struct msghdr message = {.msg_iov = &data,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};
    ssize_t length = way->tail - way->head < FRAMES ? recvmsg(way->from, &message, 0) : -1;
    struct timespec arrival;

    if (length < 0)
        return false;
    memcpy(&arrival, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(arrival));
    frame->length = length;
    frame->is_ntp = is_ntp(frame);
    frame->due_ns = ns_of(arrival) + delay_ns + lrand48() % (jitter_ns + 1);
    way->tail++;
    return true;
}

static int64_t due_ns(struct way *way, uint64_t index)
{
    return index < way->tail ? frame_at(way, index)->due_ns : INT64_MAX;
}

static int64_t ntp_due_ns(struct way *way)
{
    while (way->next_ntp < way->tail &&
           (way->next_ntp < way->head || !frame_at(way, way->next_ntp)->is_ntp))
        way->next_ntp++;
    return due_ns(way, way->next_ntp);
}

static bool send_if_due(struct way *way)
{
    if (due_ns(way, way->head) > now_ns())
        return false;

    struct frame *frame = frame_at(way, way->head++);

    /* A full queue further on drops the frame, as it should. */
    send(way->to, frame->octets, frame->length, 0);
    return true;
}

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

/* Sends or receives a frame, or sleeps until there is one or `until_ns` has come. */
static void step(int64_t until_ns)
{
    int64_t ntp_ns[] = {ntp_due_ns(&ways[0]), ntp_due_ns(&ways[1])};
    int first = ntp_ns[1] < ntp_ns[0];
    int64_t spin_from_ns = ntp_ns[first] - SPIN_NS;

    /* Sending a frame runs the whole network beyond it, so the other direction waits meanwhile. */
    if (now_ns() >= spin_from_ns) {
        send_if_due(&ways[first]);
        return;
    }

    int work = 0;

    for (int at = 0; at < 2; at++) {
        work += send_if_due(&ways[at]) || receive(&ways[at]);
        until_ns = earlier(until_ns, due_ns(&ways[at], ways[at].head));
    }

    int64_t sleep_ns = earlier(until_ns, spin_from_ns) - now_ns();
    struct timespec timeout = {sleep_ns / NS_PER_SECOND, sleep_ns % NS_PER_SECOND};
    struct pollfd inputs[] = {{ways[0].from, POLLIN, 0}, {ways[1].from, POLLIN, 0}};

    /* While frames wait, new ones are read when those leave, which saves a wake-up for each. */
    if (work == 0 && sleep_ns > 0)
        ppoll(inputs, sleep_ns < delay_ns / 2 ? 0 : 2, &timeout, NULL);
}

int main(int argc, char **argv)
{
    if (argc != 6) {
        fputs("usage: far-path INTERFACE INTERFACE DELAY_US JITTER_US SECONDS\n", stderr);
        return 2;
    }
    ways[0].from = ways[1].to = open_interface(argv[1]);
    ways[1].from = ways[0].to = open_interface(argv[2]);
    delay_ns = atoll(argv[3]) * 1000;
    jitter_ns = atoll(argv[4]) * 1000;

    int64_t end_ns = now_ns() + atoll(argv[5]) * NS_PER_SECOND;

    /* A container may refuse real-time priority. The path then has more jitter than it was given.
     */
    if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1}))
        prctl(PR_SET_TIMERSLACK, 1);
    puts("ready");
    fflush(stdout);
    while (now_ns() < end_ns)
        step(end_ns);
    return 0;
}
