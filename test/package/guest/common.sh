# A client and a server, each in a namespace, with the guest itself as the router between them.

build_network() {
  echo 1 >/proc/sys/net/ipv4/ip_forward
  for end in client:lan0:0 server:wan0:1; do
    IFS=: read -r name port subnet <<EOF
$end
EOF
    ip netns add "$name"
    ip link add "$port" up type veth peer name eth0 netns "$name"
    ip address add "198.18.$subnet.1/24" dev "$port"
    ip -n "$name" link set eth0 up
    ip -n "$name" address add "198.18.$subnet.2/24" dev eth0
    ip -n "$name" route add default via "198.18.$subnet.1"
  done
  ip route add default via 198.18.1.2
}

# Runs a command, and reports its output and status under a name.
step() {
  name=$1
  shift
  echo "== $name"
  "$@" 2>&1
  echo "status $?"
}

# Runs a command until its output has the text, for up to 240 tries, and prints the last output.
await() {
  text=$1
  shift
  for _ in $(seq 240); do
    output=$("$@" 2>&1)
    case $output in *"$text"*) break ;; esac
    sleep 1
  done
  echo "$output"
}
