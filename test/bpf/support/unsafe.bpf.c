// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* A program that every verifier refuses: it reads the packet without checking its length. */
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

char LICENSE[] SEC("license") = "Dual MIT/GPL";

SEC("xdp") int unchecked_read(struct xdp_md *ctx)
{
    return *(__u8 *)(long)ctx->data;
}
