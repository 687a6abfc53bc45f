#!/bin/sh
# The life of the package under systemd, over two boots. systemd.test.ts judges the report.
cd /test || exit
. ./common.sh
exec >/dev/ttyS1

start_time_service() {
  ip netns exec server chronyd -x 'local stratum 1' allow 'cmdport 0' 'bindcmdaddress /' 'pidfile /run/server.pid'
  ip netns exec client chronyd -x 'server 198.18.1.2 minpoll -2 maxpoll -2' 'port 0' 'pidfile /run/client.pid'
}

corrected() {
  busybox wget -qO- http://127.0.0.1:9123/metrics | sed -n 's/.*port="lan0".*"ntpv4".*"corrected"} //p'
}

service_state() {
  systemctl show ntptc --property=ActiveState,NRestarts,ExecMainStatus
}

leftovers() {
  ls -d /etc/ntptc /etc/default/ntptc /usr/lib/ntptc /sys/fs/bpf/ntptc 2>/dev/null
  ip link | grep -o 'ntptc[^:]*'
  tc qdisc | grep -E 'clsact|ingress'
  pgrep -a ntptc
  true
}

reload_with_a_typo() {
  systemctl reload ntptc && echo 'good file accepted'
  cp /etc/ntptc/ntptc.yaml /run/good.yaml
  echo 'prots:' >>/etc/ntptc/ntptc.yaml
  systemctl reload ntptc || echo 'typo refused'
  cp /run/good.yaml /etc/ntptc/ntptc.yaml
  service_state
}

start_with_a_typo() {
  echo 'prots:' >>/etc/ntptc/ntptc.yaml
  systemctl restart ntptc
  sleep 12
  service_state
}

# The release has no runtime of its own, so its users have edited both configuration files.
install_release() {
  dpkg -i release.deb
  echo NTPTC_NODE=/test/node >>/etc/default/ntptc
  printf '  lan0: { role: clients }\n  wan0: { role: servers, queue: { rate: 95mbit } }\n' >>/etc/ntptc/ntptc.yaml
  systemctl restart ntptc
}

upgrade_under_traffic() {
  ip netns exec client ping -q -i 0.02 -w 900 198.18.1.2 >/run/ping &
  echo "before $(corrected)"
  dpkg -i today.deb </dev/null
  echo "after $(corrected)"
  pkill -INT -P $$ -x ping
  wait
  cat /run/ping
}

build_network
start_time_service
if [ ! -e rebooted ]; then
  step install dpkg -i today.deb
  step idle service_state
  step setup ntptc setup --yes
  step working await Working ntptc status
  step reload reload_with_a_typo
  step typo start_with_a_typo
  dpkg --purge ntptc >/dev/null
  step purged leftovers
  step release install_release
  sleep 5
  step upgrade upgrade_under_traffic
  step upgraded await Working ntptc status
  sed -i '/^NTPTC_NODE/d' /etc/default/ntptc
  touch rebooted
else
  step rebooted await Working ntptc status
  step restarts service_state
  dpkg --purge ntptc >/dev/null
  step purged-again leftovers
fi
exec >/dev/null
systemctl --no-block reboot
