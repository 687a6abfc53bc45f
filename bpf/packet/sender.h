/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What an skb tells of where its packet came from. */
#pragma once

#include "base.h"

/* Whether a socket of the router itself has sent the packet. */
static __always_inline bool is_local(const struct __sk_buff *skb)
{
    return !skb->ingress_ifindex && skb->sk;
}
