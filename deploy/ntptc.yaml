# ntptc touches no interface until it is named here. After an edit:
#   ntptc check /etc/ntptc/ntptc.yaml && systemctl reload ntptc
# Every key is in /usr/share/doc/ntptc/configuration.md.
version: 1
# These two cost a little for every packet of the machine. Each is true, false or auto.
# measureUncounted: auto # track packets to the driver, on ports that have a qdisc
# kernelTimestamps: auto # count the time in receive queues, while a port has RPS or RFS
# A response that may not be changed, as under NTS, is held to stay as long as its request did.
# hold: true
ports:
#  lan0:
#    role: clients # unmodified NTP clients are behind this port
#  wan0:
#    role: servers # or both, if clients are behind it too
#    queue: { rate: 95mbit } # shapes ALL traffic that leaves by this port
