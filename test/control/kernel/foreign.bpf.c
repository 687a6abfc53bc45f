// Other people's programs, for ntptc to run beside.
#include <linux/bpf.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_helpers.h>

SEC("tc")
int foreign_tc(void)
{
    return TC_ACT_UNSPEC;
}

SEC("xdp")
int foreign_xdp(void)
{
    return XDP_PASS;
}
