#!/bin/sh
# Runs the unpacked arm64 package, on a system that has no Node.js. arm64.test.ts judges the report.
. /test/common.sh
rm -r /usr/bin/node /usr/share/nodejs /usr/lib/*/libnode*
mount -t bpf bpf /sys/fs/bpf
modprobe -a veth cls_bpf sch_ingress sch_htb act_mirred
ip link set lo up
build_network
PATH=/package/usr/bin:$PATH

step setup ntptc setup --yes --config /tmp/ntptc.yaml
ntptc run --config /tmp/ntptc.yaml --token-file /tmp/token >/tmp/log 2>&1 &
ip netns exec server ntptc respond --local-stratum 1 >/dev/null 2>&1 &
step started await listening cat /tmp/log
step probe ip netns exec client ntptc probe 198.18.1.2 --count 3
step working ntptc status
sleep 1
busybox reboot -f
