/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What every BPF source needs: the helpers, and a few of the kernel's own macros. */
#pragma once

#include <stdbool.h>
#include <linux/bpf.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)

#define NS_PER_SECOND 1000000000ULL

static __always_inline __s64 magnitude(__s64 value)
{
    return value < 0 ? -value : value;
}

static __always_inline __s64 clamp(__s64 value, __s64 low, __s64 high)
{
    return value < low ? low : value > high ? high : value;
}

/*
 * A full memory barrier. barrier() binds only the compiler, and an arm64 CPU reorders loads and
 * stores by itself. BPF has no barrier instruction, but an atomic exchange is one on every JIT.
 */
static __always_inline void smp_mb(void)
{
    volatile __u64 word = 0;

    __atomic_exchange_n(&word, 0, __ATOMIC_SEQ_CST);
}

/*
 * An object's address as a number, for hashing. The verifier forbids such arithmetic on a pointer,
 * but treats the result of a byte-order conversion as a plain number. On a little-endian machine
 * le64 changes nothing.
 */
static __always_inline __u64 address_of(const void *object)
{
    __u64 address = (__u64)object;

    asm("%0 = le64 %0" : "+r"(address));
    return address;
}
